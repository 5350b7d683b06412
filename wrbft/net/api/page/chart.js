// Latency over the last minute: one bar a second, the 99th percentile behind the median.

import { duration, line, roundUp, show, svg } from "./dom.js";

const LEFT = 50, RIGHT = 518, TOP = 8, BOTTOM = 106, SECONDS = 60;
const STEP = (RIGHT - LEFT) / SECONDS;

export function drawLatency(seconds) {
  const measured = seconds.filter((second) => second.p50_ms !== null);
  if (!measured.length) {
    const middle = { x: 260, y: 64, "text-anchor": "middle" };
    return show("chart", svg("text", middle, "Nothing was submitted here in the last minute."));
  }
  const ceiling = roundUp(Math.max(1, ...measured.map((second) => second.p99_ms)));
  const level = (ms) => BOTTOM - ((BOTTOM - TOP) * ms) / ceiling;
  const axis = [0, ceiling / 2, ceiling].flatMap((ms) => [
    line("grid", { x: LEFT, y: level(ms) }, { x: RIGHT, y: level(ms) }),
    svg("text", { x: LEFT - 7, y: level(ms) + 4, "text-anchor": "end" }, duration(ms)),
  ]);
  const bars = measured.flatMap((second) =>
    ["p99", "p50"].map((kind) => {
      const ms = second[`${kind}_ms`];
      const box = { x: RIGHT - second.age_s * STEP, y: level(ms), height: BOTTOM - level(ms) };
      const title = svg("title", {}, `${kind} ${duration(ms)}`);
      return svg("rect", { class: kind, ...box, width: STEP - 2, rx: 1 }, title);
    }),
  );
  show(
    "chart",
    ...axis,
    ...bars,
    svg("text", { x: LEFT, y: BOTTOM + 15 }, "a minute ago"),
    svg("text", { x: RIGHT, y: BOTTOM + 15, "text-anchor": "end" }, "now"),
  );
}
