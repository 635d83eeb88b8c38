// A star's orbit beside its velocity curve.

// The true anomaly at a time after periastron, in periods. Newton's method is safe from E = π.
function trueAnomaly(time, e) {
  let E = Math.PI;
  for (let i = 0; i < 30; i++)
    E -= (E - e * Math.sin(E) - 2 * Math.PI * time) / (1 - e * Math.cos(E));
  return 2 * Math.atan2(Math.sqrt(1 + e) * Math.sin(E / 2), Math.sqrt(1 - e) * Math.cos(E / 2));
}

define("eccbook-orbit", [
  {name: "e", label: "eccentricity e", min: 0, max: 0.95, step: 0.05, value: 0.5},
  {name: "degrees", label: "direction ϖ", min: 0, max: 360, step: 15, value: 60, unit: "°"},
  {name: "time", label: "time (periods)", min: 0, max: 1, step: 0.01, value: 0.1},
], ({e, degrees, time}) => {
  const omega = degrees * Math.PI / 180, now = trueAnomaly(time, e);
  const velocity = angle => Math.cos(angle + omega) + e * Math.cos(omega);
  // The ellipse stays centred, so its focus moves. Up the page is away from us.
  const focus = [150 + 95 * e * Math.cos(omega), 110 - 95 * e * Math.sin(omega)];
  const place = angle => {
    const r = 95 * (1 - e * e) / (1 + e * Math.cos(angle));
    return [focus[0] + r * Math.cos(angle + omega), focus[1] - r * Math.sin(angle + omega)];
  };
  const orbit = panel(300, 250, "The star's orbit, with the observer below", [
    line(range(721, i => place(i * Math.PI / 360)), INK),
    line([focus, place(0)], INK, 'stroke-dasharray="3 3"'),
    ...range(20, i => dot(place(trueAnomaly(i / 20, e)), 2.5, INK)),
    text([focus[0], focus[1] + 5], "+"),
    dot(place(now), 7, INFERRED),
    text([150, 240], "↓ to the observer"),
  ]);

  const at = (t, v) => [40 + 250 * t, 110 - 48 * v];
  const curve = panel(300, 250, "The star's velocity over one period", [
    line([at(0, 2), at(0, -2), at(1, -2)], INK),
    line([at(0, 0), at(1, 0)], INK, 'opacity="0.3"'),
    ...[[1, "+κ"], [0, "0"], [-1, "−κ"]].map(([v, s]) => text([34, at(0, v)[1] + 5], s, "end")),
    ...[0, 0.5, 1].map(t => text([at(t, 0)[0], 222], t)),
    line(range(1001, i => at(i / 1000, velocity(trueAnomaly(i / 1000, e)))), INFERRED,
      'stroke-width="2"'),
    dot(at(time, velocity(now)), 7, INFERRED),
    text([165, 14], "velocity away from us"),
    text([165, 240], "time since periastron (periods)"),
  ]);
  const v = velocity(now), way = v > 0 ? "away from" : "towards";
  const sentence = `The star is moving ${way} us at ${Math.abs(v).toFixed(2)} κ.`;
  return {panels: [orbit, curve], sentence, velocity: v};
});
