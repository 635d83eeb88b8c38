format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: book/thirty-lines
      - file: book/primer
  - caption: The problem
    chapters:
      - file: book/best-fits
      - file: book/velocity-model
      - file: book/one-star
  - caption: The method and its tests
    chapters:
      - file: book/hierarchical-likelihood
      - file: book/experiments
      - file: book/beta-model
      - file: book/few-samples
      - file: book/each-planet
      - file: book/limits
      - file: book/does-it-hold
  - caption: Your own data
    chapters:
      - file: book/your-own-samples
      - file: book/your-own-velocities
  - caption: Beyond the paper
    chapters:
      - file: book/parallaxes
      - file: book/beyond
  - caption: Real data
    chapters:
      - file: book/one-real-star
      - file: book/real-stars
      - file: book/real-planets
      - file: book/whole-survey
      - file: book/imaged-companions
      - file: book/published-results
  - caption: Reference
    chapters:
      - file: book/glossary
      - file: book/bibliography
      - file: book/reference/commands
      - file: book/reference/api
      - file: book/reference/conventions
      - file: book/reference/formats
      - file: book/reference/results
      - file: book/reference/for-papers
      - file: book/reference/sampler
      - file: book/reference/noise
      - file: book/reference/population
      - file: book/reference/occurrence
      - file: book/reference/transits
      - file: book/reference/surveys
      - file: book/reference/performance
      - file: book/reference/hosting
      - file: book/reference/architecture
      - file: book/reference/validation
