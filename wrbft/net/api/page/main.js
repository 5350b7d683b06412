// Asks the node that served this page for news once a second, and shows it. It changes nothing.

import { drawLatency } from "./chart.js";
import { age, count, duration, html, show } from "./dom.js";
import { UnitMap } from "./map.js";

const POLL_MS = 1000, TIMEOUT_MS = 5000;
const WINDOW_S = 10, DOTTED_SEATS = 10, HASH_DIGITS = 8, EPOCH_SPAN = 2 ** 40;

async function get(route) {
  const answer = await fetch(`v1/${route}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!answer.ok) throw new Error(`status ${answer.status}`);
  return answer.json();
}

const dot = (group, present = true) => html("i", { class: present ? "dot" : "dot absent", group });
const name = (id) => html("bdi", { title: id }, id);
const hash = (hex) => html("code", { title: hex }, hex.slice(0, HASH_DIGITS));
const cell = (...children) => html("td", {}, ...children);
const number = (value) => html("td", { class: "number" }, count(value));

function showHealth(state, summary) {
  document.getElementById("health").className = state;
  show("state", state);
  show("summary", summary);
}

function showStatus(status) {
  const { health } = status;
  document.title = `${status.node} · ${health.state} · wrbft`;
  showHealth(health.state, health.summary);
  show("node", status.node);
  const place = status.group === null ? "" : ` in group ${status.group}, term ${status.term % EPOCH_SPAN}`;
  show("role", `${status.role}${place}, epoch ${status.epoch}`);
  show("chain", status.chain_id);
  for (const figure of ["height", "transactions", "pending"]) show(figure, count(status[figure]));
  show("view", `next: height ${count(status.height + 1)}, view ${status.view}`);
  show("quorum", status.group === null ? "an observer does not see them" : "each group has one vote");
  const rows = health.seats.map((seat) =>
    html(
      "tr",
      {},
      cell(dot(seat.group), ` ${seat.group}`),
      cell(seat.leader === null ? "–" : name(seat.leader)),
      cell(`${seat.reachable} of ${seat.members}`),
      html("td", { class: seat.state }, seat.group === status.primary ? "primary" : seat.state),
    ),
  );
  show("seats", ...rows);
  show("notes", ...health.notes.map((note) => html("li", {}, note)));
}

function showRecent({ blocks, seconds, now_ms }, map) {
  const latest = seconds.filter((second) => second.age_s <= WINDOW_S);
  show("rate", count(latest.reduce((sum, second) => sum + second.transactions, 0) / WINDOW_S));
  const medians = latest.flatMap((second) => second.p50_ms ?? []).sort((a, b) => a - b);
  show("latency", medians.length ? duration(medians[medians.length >> 1]) : "–");
  drawLatency(seconds);
  const signers = ({ seats }) =>
    map.groups.length <= DOTTED_SEATS
      ? map.groups.map((_, group) => dot(group, seats.includes(group)))
      : [`${seats.length} seats`];
  const rows = blocks.map((block) =>
    html(
      "tr",
      {},
      cell(count(block.height)),
      html("td", { class: "age" }, block.time_ms ? age(now_ms - block.time_ms) : "–"),
      cell(hash(block.hash)),
      cell(dot(block.group), " ", name(block.author)),
      html("td", { title: `groups ${block.seats.join(", ")}` }, ...signers(block)),
      number(block.view),
      number(block.transactions),
    ),
  );
  show("blocks", ...rows);
}

function showEvidence(evidence) {
  show("evidence-count", evidence.length ? `the latest ${evidence.length}` : "none seen by this node");
  const items = evidence.map(({ group, height, view, phase, votes }) =>
    html(
      "li",
      {},
      `Group ${group} signed two ${phase} votes at height ${height}, view ${view}: `,
      ...votes.flatMap((vote, at) => [at ? ", " : "", name(vote.node), " for ", hash(vote.block)]),
    ),
  );
  show("evidence", ...items);
}

let map, roster;

async function refresh() {
  const [status, recent, evidence] = await Promise.all(["status", "recent", "evidence"].map(get));
  if (roster?.chain_id !== status.chain_id || roster.epoch !== status.epoch) {
    [roster, map] = [await get("roster"), undefined];
  }
  const width = document.getElementById("map").clientWidth;
  if (map?.size.width !== width) map = new UnitMap(roster.members, width);
  // Only a leader takes part in choosing the primary. A follower learns it from the block.
  show("primary-key", status.primary === null ? "primary of the last block" : "primary");
  map.draw(status, status.primary ?? recent.blocks[0]?.group ?? null);
  showStatus(status);
  showRecent(recent, map);
  showEvidence(evidence);
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    showHealth("offline", `no news from this node (${error.message}); trying again`);
  }
  setTimeout(poll, POLL_MS);
}

poll();
