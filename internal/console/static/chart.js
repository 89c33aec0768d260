// Small charts of the last few minutes. A series ends at the right edge, and its axis starts at 0.

import {h} from './dom.js';
import * as format from './format.js';

const points = 60;
const width = 300, height = 100;

function paths(series, top, tone, span = points) {
  const values = series.length > 1 ? series : Array(span).fill(series[0] ?? 0);
  const x = i => (width * (span - values.length + i) / (span - 1)).toFixed(1);
  const line = values.map((value, i) => `${i ? 'L' : 'M'}${x(i)} ${(height - height * value / top).toFixed(1)}`).join('');
  return h('g', {class: series.some(Boolean) ? tone : 'idle'}, h('path.area', {d: `${line}V${height}H${x(0)}Z`}), h('path.line', {d: line}));
}

const frame = {viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none'};

/** It has no axes, so it fills its width however short the history is. */
export function sparkline(series, tone = 'flow') {
  return h('svg.chart.spark', {...frame, 'aria-hidden': 'true'}, paths(series, Math.max(1, ...series), tone, Math.max(2, series.length)));
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 4, 6, 8, 10].find(step => step * power >= value);
}

/** @param {{label: string, tone: string, series: number[], now: string}[]} lines */
export function chart(title, step, lines) {
  const peak = Math.max(0, ...lines.flatMap(line => line.series)), top = roundUp(Math.max(2, peak)), span = format.duration(points * step);
  return h('section.card.figure', {key: title},
    h('header', h('h2', title), lines.map(({label, tone, now}) => h('span.reading', {class: tone}, h('span.dot'), label, h('b', now)))),
    h('div.plot',
      h('div.axis.y', [top, top / 2, 0].map(value => h('span', format.brief(value)))),
      h('svg.chart', {...frame, role: 'img', 'aria-label': `${title} over ${span}, at most ${format.brief(peak)}`},
        [0, height / 2, height].map(y => h('line.rule', {x1: 0, x2: width, y1: y, y2: y})), lines.map(({series, tone}) => paths(series, top, tone))),
      h('div.axis.x', h('span', `${span} ago`), h('span', 'now'))));
}
