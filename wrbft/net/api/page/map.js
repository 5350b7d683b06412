// The roadside units by group: on a map where the genesis places them all, otherwise in rings.

import { count, line, roundUp, show, svg } from "./dom.js";

const WIDTH = 680, HEIGHT = 640, MARGIN = 52, GRID = 40;
const METRES_PER_DEGREE = 111195;
const LABELLED_UNITS = 40, LABEL_CHARACTERS = 22;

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

function fit(points) {
  const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
  const [left, right] = [Math.min(...xs), Math.max(...xs)];
  const [top, bottom] = [Math.min(...ys), Math.max(...ys)];
  const unitsPerPixel =
    Math.max((right - left) / (WIDTH - 3 * MARGIN), (bottom - top) / (HEIGHT - 2 * MARGIN)) || 1;
  const placed = points.map(({ x, y }) => ({
    x: WIDTH / 2 + (x - (left + right) / 2) / unitsPerPixel,
    y: HEIGHT / 2 + (y - (top + bottom) / 2) / unitsPerPixel,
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

function* grid() {
  for (let x = GRID / 2; x < WIDTH; x += GRID) yield line("grid", { x, y: 0 }, { x, y: HEIGHT });
  for (let y = GRID / 2; y < HEIGHT; y += GRID) yield line("grid", { x: 0, y }, { x: WIDTH, y });
}

function* scaleBar(metresPerPixel) {
  const metres = roundUp(50 * metresPerPixel), length = metres / metresPerPixel;
  const label = metres >= 1000 ? `${count(metres / 1000)} km` : `${metres} m`;
  yield svg("path", { class: "scale", d: `M8 ${HEIGHT - 14}v5h${length}v-5` });
  yield svg("text", { x: length + 15, y: HEIGHT - 8 }, label);
}

function shorten(name) {
  const characters = [...name];
  const cut = `${characters.slice(0, LABEL_CHARACTERS - 1).join("")}…`;
  return characters.length > LABEL_CHARACTERS ? cut : name;
}

export class UnitMap {
  constructor(members) {
    this.members = members;
    this.groups = [];
    members.forEach((member, index) => (this.groups[member.group] ??= []).push(index));
    const located = members.every((member) => member.lat != null && member.lon != null);
    const { points, unitsPerPixel } = fit(located ? project(members) : rings(members, this.groups));
    this.points = points;
    this.radius = Math.max(2, Math.min(6.5, 45 / Math.sqrt(members.length)));
    const areas = this.groups.map((indices, group) => {
      const corners = hull(indices.map((index) => points[index])).map(({ x, y }) => `${x} ${y}`);
      const d = `M${corners.join("L")}Z`;
      return svg("path", { class: "area", group, d, "stroke-width": 9 * this.radius });
    });
    const ground = located ? [...grid(), ...scaleBar(unitsPerPixel)] : [];
    show("map", ...ground, ...areas, svg("g", { id: "units" }));
    show("layout", located ? "north is up" : "not to scale: the genesis lacks positions");
  }

  /** `primary` is a group's number, or null. */
  draw(status, primary) {
    const { members, points } = this;
    const isUp = (index) => status.peers[members[index].id] ?? members[index].id === status.node;
    const leaders = status.health.seats.map((seat) =>
      this.groups[seat.group].find((index) => members[index].id === seat.leader),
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
      const leads = leaders[member.group] === index;
      const role = !isUp(index) ? "down" : leads ? "leader" : "follower";
      return this.unit(index, role, leads && member.group === primary);
    });
    show("units", svg("g", {}, ...links), svg("g", {}, ...units));
  }

  unit(index, role, isPrimary) {
    const member = this.members[index], { x, y } = this.points[index], r = this.radius;
    const leads = role === "leader", reach = r + (isPrimary ? 10 : leads ? 4.5 : 0);
    const labelled = (leads ? this.groups : this.members).length <= LABELLED_UNITS;
    return svg(
      "g",
      { class: `unit ${role}`, group: member.group, transform: `translate(${x} ${y})` },
      svg("title", {}, `${member.id}\ngroup ${member.group}, weight ${member.weight.toFixed(2)}`),
      svg("circle", { r }),
      ...(leads ? [svg("circle", { class: "ring", r: r + 4.5 })] : []),
      ...(isPrimary ? [svg("circle", { class: "crown", r: reach })] : []),
      ...(labelled ? [svg("text", { y: reach + 14 }, shorten(member.id))] : []),
    );
  }
}
