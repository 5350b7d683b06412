// Latency over the last minute: one bar a second, the 99th percentile behind the median.

import { duration, line, roundUp, show, svg } from "./dom.js";

const LEFT = 54, TOP = 8, BOTTOM = 106, HEIGHT = 124, SECONDS = 60;

export function drawLatency(seconds) {
  const chart = document.getElementById("chart"), width = chart.clientWidth;
  const right = width - 2, step = (right - LEFT) / SECONDS;
  chart.setAttribute("viewBox", `0 0 ${width} ${HEIGHT}`);
  const measured = seconds.filter((second) => second.p50_ms !== null);
  if (!measured.length) {
    const middle = { x: width / 2, y: 64, "text-anchor": "middle" };
    return show("chart", svg("text", middle, "Nothing was submitted here in the last minute."));
  }
  const ceiling = roundUp(Math.max(1, ...measured.map((second) => second.p99_ms)));
  const level = (ms) => BOTTOM - ((BOTTOM - TOP) * ms) / ceiling;
  const axis = [0, ceiling / 2, ceiling].flatMap((ms) => [
    line("grid", { x: LEFT, y: level(ms) }, { x: right, y: level(ms) }),
    svg("text", { x: LEFT - 7, y: level(ms) + 4, "text-anchor": "end" }, duration(ms)),
  ]);
  const bars = measured.flatMap((second) =>
    ["p99", "p50"].map((kind) => {
      const ms = second[`${kind}_ms`];
      const box = { x: right - second.age_s * step, y: level(ms), height: BOTTOM - level(ms) };
      const title = svg("title", {}, `${kind} ${duration(ms)}`);
      return svg("rect", { class: kind, ...box, width: 0.75 * step, rx: 1 }, title);
    }),
  );
  show(
    "chart",
    ...axis,
    ...bars,
    svg("text", { x: LEFT, y: BOTTOM + 15 }, "a minute ago"),
    svg("text", { x: right, y: BOTTOM + 15, "text-anchor": "end" }, "now"),
  );
}
