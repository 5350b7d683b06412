// The roadside units by group: on a map where the roster places them all, otherwise in rings.

import { count, line, roundUp, show, svg } from "./dom.js";

const MARGIN = 44, GRID = 40;
const METRES_PER_DEGREE = 111195;
const LABEL_CHARACTERS = 22, CHARACTER_WIDTH = 6.8, LINE_HEIGHT = 14;

function project(members) {
  const latitude = members.reduce((sum, member) => sum + member.lat, 0) / members.length;
  const squeeze = Math.cos((latitude * Math.PI) / 180);
  // Longitudes are taken from the first site, so that a chain may straddle the 180th meridian.
  const east = (member) => ((member.lon - members[0].lon + 540) % 360) - 180;
  return members.map((member) => ({
    x: east(member) * squeeze * METRES_PER_DEGREE,
    y: -member.lat * METRES_PER_DEGREE,
  }));
}

function rings(members, groups) {
  const around = (place, places, radius) => {
    const angle = (2 * Math.PI * (place + 0.5)) / places;
    return places > 1 ? [radius * Math.sin(angle), -radius * Math.cos(angle)] : [0, 0];
  };
  return members.map((member, index) => {
    const peers = groups[member.group];
    const [x, y] = around(member.group, groups.length, 1);
    const [dx, dy] = around(peers.indexOf(index), peers.length, Math.min(0.4, 1.6 / groups.length));
    return { x: x + dx, y: y + dy };
  });
}

function fit(points, { width, height }) {
  const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
  const [left, right] = [Math.min(...xs), Math.max(...xs)];
  const [top, bottom] = [Math.min(...ys), Math.max(...ys)];
  const unitsPerPixel =
    Math.max((right - left) / (width - 2 * MARGIN), (bottom - top) / (height - 2 * MARGIN)) || 1;
  const placed = points.map(({ x, y }) => ({
    x: width / 2 + (x - (left + right) / 2) / unitsPerPixel,
    y: height / 2 + (y - (top + bottom) / 2) / unitsPerPixel,
  }));
  return { points: placed, unitsPerPixel };
}

/** The convex hull, by Andrew's monotone chain. */
function hull(points) {
  const turn = (a, b, c) => (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x);
  const half = (ordered) => {
    const kept = [];
    for (const point of ordered) {
      while (kept.length > 1 && turn(kept.at(-2), kept.at(-1), point) <= 0) kept.pop();
      kept.push(point);
    }
    return kept;
  };
  const sorted = [...points].sort((a, b) => a.x - b.x || a.y - b.y);
  return [...half(sorted), ...half(sorted.reverse())];
}

function* grid({ width, height }) {
  for (let x = GRID / 2; x < width; x += GRID) yield line("grid", { x, y: 0 }, { x, y: height });
  for (let y = GRID / 2; y < height; y += GRID) yield line("grid", { x: 0, y }, { x: width, y });
}

function* scaleBar(metresPerPixel, { height }) {
  const metres = roundUp(50 * metresPerPixel), length = metres / metresPerPixel;
  const label = metres >= 1000 ? `${count(metres / 1000)} km` : `${metres} m`;
  yield svg("path", { class: "scale", d: `M8 ${height - 14}v5h${length}v-5` });
  yield svg("text", { x: length + 15, y: height - 8 }, label);
}

function shorten(name) {
  const characters = [...name];
  const cut = `${characters.slice(0, LABEL_CHARACTERS - 1).join("")}…`;
  return characters.length > LABEL_CHARACTERS ? cut : name;
}

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

/** One unit of the drawing is one pixel, so its text has the same size on any screen. */
export class UnitMap {
  constructor(members, width) {
    const size = { width, height: Math.round(Math.min(640, Math.max(1.15 * width, 360))) };
    document.getElementById("map").setAttribute("viewBox", `0 0 ${size.width} ${size.height}`);
    this.size = size;
    this.members = members;
    this.groups = [];
    members.forEach((member, index) => (this.groups[member.group] ??= []).push(index));
    const located = members.every((member) => member.lat != null && member.lon != null);
    const layout = located ? project(members) : rings(members, this.groups);
    const { points, unitsPerPixel } = fit(layout, size);
    this.points = points;
    this.radius = Math.max(2, Math.min(6.5, 45 / Math.sqrt(members.length)));
    const areas = this.groups.map((indices, group) => {
      const corners = hull(indices.map((index) => points[index])).map(({ x, y }) => `${x} ${y}`);
      const d = `M${corners.join("L")}Z`;
      return svg("path", { class: "area", group, d, "stroke-width": 9 * this.radius });
    });
    const ground = located ? [...grid(size), ...scaleBar(unitsPerPixel, size)] : [];
    show("map", ...ground, ...areas, svg("g", { id: "units" }));
    show("layout", located ? "north is up" : "not to scale: the roster lacks positions");
  }

  /** `primary` is a group's number, or null. */
  draw(status, primary) {
    const { members, points } = this;
    // An observer has no links, and so calls nobody down.
    const isUp = (index) => status.peers[members[index].id] ?? true;
    const leaders = status.health.seats.map((seat) =>
      this.groups[seat.group]?.find((index) => members[index].id === seat.leader),
    );
    const links = leaders.flatMap((leader, group) => {
      if (leader === undefined) return [];
      const spokes = this.groups[group]
        .filter((index) => index !== leader && isUp(index))
        .map((index) => line("raft", points[leader], points[index], { group }));
      const hub = group === primary ? undefined : leaders[primary];
      return hub === undefined ? spokes : [...spokes, line("bft", points[hub], points[leader])];
    });
    const units = members.map((member, index) => {
      const leads = leaders[member.group] === index, isHere = member.number === status.number;
      const isPrimary = leads && member.group === primary;
      const role = !isUp(index) ? "down" : leads ? "leader" : "follower";
      const reach = this.radius + (isPrimary ? 10 : leads ? 4.5 : 0);
      return { member, ...points[index], role, isPrimary, isHere, reach };
    });
    this.placeLabels(units);
    show("units", svg("g", {}, ...links), svg("g", {}, ...units.map((each) => this.unit(each))));
  }

  /** The most telling first, below the unit or else above it. One with no room is left out. */
  placeLabels(units) {
    const rank = ({ isHere, role }) => (isHere ? 0 : 1 + ["down", "leader", "follower"].indexOf(role));
    const around = ({ x, y }, r) => ({ left: x - r, right: x + r, top: y - r, bottom: y + r });
    const taken = units.map((unit) => around(unit, this.radius));
    for (const unit of [...units].sort((a, b) => rank(a) - rank(b))) {
      const text = shorten(unit.member.id), half = ([...text].length * CHARACTER_WIDTH) / 2 + 2;
      const x = Math.max(half, Math.min(unit.x, this.size.width - half));
      const gap = unit.reach + (unit.isHere ? 5 : 2);
      const boxes = [unit.y + gap, unit.y - gap - LINE_HEIGHT].map((top) => (
        { left: x - half, right: x + half, top, bottom: top + LINE_HEIGHT }
      ));
      const free = boxes.find((box) => !taken.some((other) => overlap(box, other)));
      const box = free ?? (unit.isHere ? boxes[0] : null);
      if (box) {
        taken.push(box);
        unit.label = svg("text", { x: x - unit.x, y: box.bottom - 3 - unit.y }, text);
      }
    }
  }

  unit({ member, x, y, role, isPrimary, isHere, reach, label }) {
    const r = this.radius, side = reach + 3;
    const frame = { class: "frame", x: -side, y: -side, width: 2 * side, height: 2 * side, rx: 3 };
    return svg(
      "g",
      { class: `unit ${role}${isHere ? " here" : ""}`, group: member.group, transform: `translate(${x} ${y})` },
      svg("title", {}, `${member.id}\ngroup ${member.group}, weight ${member.weight.toFixed(2)}`),
      svg("circle", { r }),
      ...(role === "leader" ? [svg("circle", { class: "ring", r: r + 4.5 })] : []),
      ...(isPrimary ? [svg("circle", { class: "crown", r: reach })] : []),
      ...(isHere ? [svg("rect", frame)] : []),
      ...(label ? [label] : []),
    );
  }
}
