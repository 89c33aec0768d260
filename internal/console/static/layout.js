// Where the members of a map go, and how its channels run between them. It touches no element.

/** @typedef {{x: number, y: number, width: number, height: number, small?: boolean}} Box x and y are its centre. */
/** @typedef {{boxes: Box[], height: number, dense: boolean, captions: {text: string, y: number}[]}} Layout */

const margin = 20;
const maxOnRing = 14;
const maxOnNarrowRing = 7;

const overlap = (a, b, gap) => Math.abs(a.x - b.x) < (a.width + b.width) / 2 + gap && Math.abs(a.y - b.y) < (a.height + b.height) / 2 + gap;

/**
 * On a ring no channel passes through a third member. The first are repositories, and go at the top.
 * letters is the length of the longest name. @returns {?Layout} null if they do not fit.
 */
export function ring(count, repositories, letters, width) {
  const size = {width: Math.max(width < 560 ? 128 : 164, 44 + 10 * letters), height: 66};
  if (count > maxOnRing || size.width > width - 2 * margin) return null;
  if (count === 2 && width >= 3 * size.width) return ellipse(count, size, width, 200, Math.PI);
  const start = -Math.PI / 2 - Math.PI * Math.max(0, repositories - 1) / count;
  // Turned by a quarter of a step, no two are side by side, which a narrow window has no room for.
  return ellipse(count, size, width, count <= 2 ? 140 * count : Math.max(440, 280 + 30 * count), start) ??
    (count <= maxOnNarrowRing ? ellipse(count, size, width, 120 * count, start + Math.PI / count / 2) : null);
}

function ellipse(count, size, width, height, start) {
  const angles = Array.from({length: count}, (_, i) => start + 2 * Math.PI * i / count);
  const spread = (values, length, extent) => {
    const low = Math.min(...values), range = Math.max(...values) - low;
    return values.map(value => length / 2 + (range < 0.01 ? 0 : ((value - low) / range - 0.5) * extent));
  };
  const xs = spread(angles.map(Math.cos), width, Math.min(width - size.width - (width < 560 ? 1 : 3) * margin, 440 + 50 * count));
  const ys = spread(angles.map(Math.sin), height, height - size.height - 2 * margin);
  const boxes = angles.map((_, i) => ({x: xs[i], y: ys[i], ...size}));
  return boxes.some((a, i) => boxes.slice(0, i).some(b => overlap(a, b, 14))) ? null : {boxes, height, dense: false, captions: []};
}

/** @param {{text: string, size: number, roomy: boolean}[]} groups @returns {Layout} */
export function rows(groups, letters, width) {
  const gap = 5, room = width - 2 * margin + gap;
  const layout = {boxes: [], height: margin / 2, dense: true, captions: []};
  for (const {text, size, roomy} of groups.filter(group => group.size > 0)) {
    const height = roomy ? 62 : 26, columns = Math.max(1, Math.floor(room / (roomy ? Math.max(164, 49 + 10 * letters) : 34 + 8.2 * letters))), pitch = room / columns;
    layout.captions.push({text, y: layout.height});
    layout.height += 24;
    for (let i = 0; i < size; i++) {
      layout.boxes.push({x: margin + (i % columns + 0.5) * pitch - gap / 2, y: layout.height + Math.floor(i / columns) * (height + gap) + height / 2, width: pitch - gap, height, small: !roomy});
    }
    layout.height += Math.ceil(size / columns) * (height + gap) + margin / 2;
  }
  return layout;
}

/** Where the way from a box's centre toward a point leaves it. */
function edge(box, toward, gap) {
  const dx = toward.x - box.x, dy = toward.y - box.y;
  const share = Math.min((box.width / 2 + gap) / Math.abs(dx), (box.height / 2 + gap) / Math.abs(dy));
  return {x: box.x + dx * share, y: box.y + dy * share};
}

/** A curve that bends to one side, so that the two directions of a pair lie apart. */
export function curve(from, to) {
  const dx = to.x - from.x, dy = to.y - from.y, bend = 26 / Math.hypot(dx, dy);
  const control = {x: (from.x + to.x) / 2 + dy * bend, y: (from.y + to.y) / 2 - dx * bend};
  const start = edge(from, control, 2), end = edge(to, control, 4);
  const along = (axis, t) => (1 - t) ** 2 * start[axis] + 2 * t * (1 - t) * control[axis] + t ** 2 * end[axis];
  const pair = ({x, y}) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  return {path: `M${pair(start)}Q${pair(control)} ${pair(end)}`, at: t => ({x: along('x', t), y: along('y', t)})};
}

/** Finds a place on a curve for a label that covers none of the taken boxes, and takes it. There may be none. */
export function placeLabel(way, text, taken) {
  const box = [0.5, 0.6, 0.4, 0.7, 0.3, 0.8, 0.2].map(t => ({...way.at(t), width: 18 + 6.4 * text.length, height: 20})).find(a => !taken.some(b => overlap(a, b, 1)));
  if (box) taken.push(box);
  return box;
}
