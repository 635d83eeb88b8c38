// The first chapter's survey, analysed as the sliders move. With one unknown for each star and two
// for the population, every integral is a sum over a grid.
const CELLS = 100, TRUTH = [2, 6], COUNTS = [10, 30, 100, 300, 1000];
const centres = range(CELLS, i => (i + 0.5) / CELLS);

function betaShares(a, b) {
  const height = centres.map(e => e ** (a - 1) * (1 - e) ** (b - 1)), total = sum(height);
  return Float64Array.from(height, h => h / total);
}
// The hyperprior is flat in ln a and ln b, from 1 to 50.
const shapes = range(40, i => 50 ** ((i + 0.5) / 40));
const models = shapes.flatMap(a => shapes.map(b => betaShares(a, b)));

function inner(x, y) {
  let total = 0;
  for (let i = 0; i < CELLS; i++) total += x[i] * y[i];
  return total;
}

// The same seed gives the same planets and the same deviates, whatever the noise.
function measure(count, noise, seed) {
  let state = seed * 0x9e3779b9;
  const uniform = () => {
    let x = state = (state + 0x9e3779b9) | 0;
    x = Math.imul(x ^ x >>> 16, 0x85ebca6b);
    x = Math.imul(x ^ x >>> 13, 0xc2b2ae35);
    return (((x ^ x >>> 16) >>> 0) + 0.5) / 2 ** 32;
  };
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
  const gamma = shape => sum(range(shape, () => -Math.log(uniform())));
  return range(count, () => {
    const [x, y] = TRUTH.map(gamma);
    return Math.hypot(x / (x + y) + noise * normal(), noise * normal());
  });
}

// p(measured vector | e) ∝ exp[−(length − e)² / 2σ²] exp(−z) I0(z), where z = length e / σ².
function likelihood(length, noise) {
  const cosines = range(12, i => Math.cos(Math.PI * (i + 0.5) / 12));
  const scaledBessel = z => z > 20 ? (1 + 1 / (8 * z)) / Math.sqrt(2 * Math.PI * z)
    : sum(cosines.map(c => Math.exp(z * (c - 1)))) / 12;
  return Float64Array.from(centres, e =>
    Math.exp(-0.5 * ((length - e) / noise) ** 2) * scaledBessel(length * e / noise ** 2));
}

function quantile(values, weights, share) {
  let below = 0;
  const order = range(values.length, i => i).sort((i, j) => values[i] - values[j]);
  return values[order.find(i => (below += weights[i]) >= share)];
}

define("eccbook-survey", [
  {name: "noise", label: "noise σ", min: 0.02, max: 0.4, step: 0.02, value: 0.2},
  {name: "count", label: "stars N", min: 0, max: 4, step: 1, value: 3, choices: COUNTS},
  {name: "seed", label: "another survey", min: 1, max: 20, step: 1, value: 1},
], ({noise, count, seed}) => {
  const lengths = measure(count, noise, seed), best = lengths.map(e => Math.min(e, 1));
  const stars = lengths.map(length => likelihood(length, noise));
  const logs = models.map(f => stars.reduce((total, star) => total + Math.log(inner(f, star)), 0));
  const peak = Math.max(...logs), kept = range(logs.length, j => j).filter(j => logs[j] > peak - 12);
  const total = sum(kept.map(j => Math.exp(logs[j] - peak)));
  const weights = kept.map(j => Math.exp(logs[j] - peak) / total);
  const average = values => sum(values.map((value, j) => value * weights[j]));
  const means = kept.map(j => inner(models[j], centres)), mean = average(means);
  const sd = Math.sqrt(average(means.map(m => (m - mean) ** 2)));

  const at = (e, density) => [14 + 350 * e, 205 - 36 * density];
  const heights = range(CELLS, i => kept.map(j => CELLS * models[j][i]));
  const curve = height => centres.map((e, i) => at(e, height(i)));
  const edge = share => curve(i => quantile(heights[i], weights, share));
  const bins = range(20, m => best.filter(e => Math.min(Math.floor(20 * e), 19) == m).length);
  const steps = bins.flatMap((n, m) => [m, m + 1].map(end => at(end / 20, 20 * n / count)));
  const truth = betaShares(...TRUTH);
  const figure = panel(380, 245, "The true, best-fit and inferred distributions", [
    `<polygon points="${[at(0, 0), ...steps, at(1, 0)].join(" ")}" fill="${BEST_FIT}"
      fill-opacity="0.2" stroke="${BEST_FIT}"/>`,
    `<polygon points="${[...edge(0.05), ...edge(0.95).reverse()].join(" ")}" fill="${INFERRED}"
      fill-opacity="0.3"/>`,
    line(curve(i => average(heights[i])), INFERRED, 'stroke-width="2"'),
    line(curve(i => CELLS * truth[i]), INK, 'stroke-width="2" stroke-dasharray="2 3"'),
    line([at(0, 5.5), at(0, 0), at(1, 0)], INK),
    ...[0, 0.25, 0.5, 0.75, 1].map(e => text([at(e, 0)[0], 222], e)),
    text([189, 240], "eccentricity"),
    text([20, 18], "density", "start"),
    text([364, 18], "true (dotted)", "end"),
    text([364, 38], "best fits", "end", BEST_FIT),
    text([364, 58], "inferred, with 90% band", "end", INFERRED),
  ]);
  const sentence = `The true mean is 0.250. The best fits average ${(sum(best) / count).toFixed(3)},
    and the inferred mean is ${mean.toFixed(3)} ± ${sd.toFixed(3)}.`;
  return {panels: [figure], sentence, lengths, mean, sd};
});
