// What the toys share: sliders, and drawing in SVG. The colours suit light and dark themes.
const INFERRED = "#2b8cc9", BEST_FIT = "#d55e00", INK = "currentColor";
const range = (n, f) => Array.from({length: n}, (_, i) => f(i));
const sum = values => values.reduce((a, b) => a + b, 0);
const line = (points, colour, more = "") =>
  `<polyline points="${points.join(" ")}" fill="none" stroke="${colour}" ${more}/>`;
const dot = ([x, y], r, colour) => `<circle cx="${x}" cy="${y}" r="${r}" fill="${colour}"/>`;
const text = ([x, y], words, anchor = "middle", colour = INK) =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}" fill="${colour}" font-size="14">${words}</text>`;
const panel = (width, height, label, parts) =>
  `<svg viewBox="0 0 ${width} ${height}" role="img" aria-label="${label}"
    style="flex: 1 1 260px; min-width: 0; max-width: ${1.4 * width}px">${parts.join("")}</svg>`;

// `draw` takes the sliders' values by name, and returns the panels and a sentence about them.
function define(tag, sliders, draw) {
  if (customElements.get(tag)) return;
  customElements.define(tag, class extends HTMLElement {
    connectedCallback() {
      if (this.shadowRoot) return;
      const root = this.attachShadow({mode: "open"});
      root.innerHTML = `<style>
        :host { display: block; max-width: 680px; }
        div { display: flex; flex-wrap: wrap; justify-content: center; gap: 8px; }
        label { display: grid; grid-template-columns: 8.5em 1fr 3em; align-items: center; }
        input { min-width: 0; height: 36px; accent-color: ${INFERRED}; }
        span { text-align: right; }
        p { min-height: 3em; margin: 0.5em 0; }
      </style><div></div>` + sliders.map(({name, label, min, max, step, value}) =>
        `<label>${label}<input type="range" name="${name}" min="${min}" max="${max}"
          step="${step}" value="${value}"><span aria-hidden="true"></span></label>`
      ).join("") + `<p aria-live="polite"></p>`;

      const inputs = [...root.querySelectorAll("input")];
      const update = () => {
        const values = {};
        inputs.forEach((input, i) => {
          const value = values[input.name] = sliders[i].choices?.[input.value] ?? +input.value;
          input.nextSibling.textContent = input.ariaValueText = value + (sliders[i].unit ?? "");
        });
        const {panels, sentence, ...result} = draw(values);
        root.querySelector("div").innerHTML = panels.join("");
        root.querySelector("p").textContent = sentence;
        this.result = result;  // for the tests, which compare it with the library's
      };
      root.addEventListener("input", update);
      // JupyterLab would take the arrow keys for moving between cells.
      this.dataset.lmSuppressShortcuts = "true";
      update();
    }
  });
}
