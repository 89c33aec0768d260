// The map of one cluster.

import {h} from './dom.js';
import * as format from './format.js';
import {curve, placeLabel, ring, rows} from './layout.js';
import {byName, byUrgency, sum} from './model.js';
import {badge, route, stateTones, stateWords} from './parts.js';
import {redraw} from './store.js';

// In rows, only the channels of the member in focus are drawn, and of those only the most urgent.
const maxDenseLinks = 40;
const maxRoomy = 20;

let width = 0;
/** The name of the member under the pointer. */
let hovered = '';

const sizes = new ResizeObserver(entries => {
  for (const {target, contentRect} of entries) {
    if (target.isConnected) width = contentRect.width;
    else sizes.unobserve(target);
  }
  requestAnimationFrame(redraw);
});

/** What is unusual about a member; empty if nothing is. */
function conditionOf({member, suspended}) {
  const stuck = sum(member.links.filter(link => link.tone === 'bad'), 'waiting');
  return member.state !== 'up' ? stateWords[member.state] : suspended ? 'suspended' : stuck > 0 ? `${format.brief(stuck)} stuck` : '';
}

/** A ring while that has room. Otherwise rows, with the members that need a look where they are seen first. */
function arrange(cluster) {
  const sorted = cluster.seats.toSorted((a, b) => b.repository - a.repository || byName(a.member, b.member));
  const repositories = sorted.filter(seat => seat.repository), others = sorted.slice(repositories.length), letters = Math.max(6, ...sorted.map(seat => seat.member.name.length));
  const layout = ring(sorted.length, repositories.length, letters, width);
  if (layout) return {seats: sorted, layout};
  const groups = [['Full repositories', repositories], ['Need a look', others.filter(conditionOf)], ['Members', others.filter(seat => !conditionOf(seat))]];
  return {
    seats: groups.flatMap(([, seats]) => seats),
    layout: rows(groups.map(([text, seats]) => ({text, size: seats.length, roomy: seats.length <= maxRoomy})), letters, width),
  };
}

export function clusterMap(cluster, links, selected, sieve) {
  const {seats, layout} = arrange(cluster);
  const boxes = new Map(seats.map((seat, i) => [seat.member, layout.boxes[i]]));
  const focus = seats.find(seat => seat.member.name === (hovered || selected))?.member;
  const touches = link => link.from === focus || link.to === focus;
  let drawn = links.filter(link => boxes.has(link.from) && boxes.has(link.to) && link.from !== link.to).sort(byUrgency);
  const near = new Set([focus, ...drawn.filter(touches).flatMap(link => [link.from, link.to])]);
  if (layout.dense) drawn = drawn.filter(touches).slice(0, maxDenseLinks);
  const faded = member => !sieve.matches(member.name) || layout.dense && focus && !near.has(member);
  const taken = [...boxes].filter(([member]) => !faded(member)).map(([, box]) => box);
  return h('section.card', {key: cluster.name},
    h('header', h('h2', `Cluster ${cluster.name}`), standing(cluster), seats.length > 8 && sieve.box('Find a member')),
    cluster.unlisted && h('p.notice', 'No full repository answers, so there may be more members than these.'),
    h('div.map', {class: layout.dense && 'dense', css: {height: `${layout.height}px`}, mount: element => sizes.observe(element), onkeydown: moveFocus},
      width > 0 && [
        layout.captions.map(({text, y}) => h('h3', {key: text, css: {top: `${y}px`}}, text)),
        seats.map(seat => tile(seat, boxes.get(seat.member), {selected: seat.member.name === selected, faded: faded(seat.member)})),
        h('svg', {'aria-hidden': 'true'}, arrowheads, drawn.map(link => wire(link, curve(boxes.get(link.from), boxes.get(link.to)), taken, focus && !touches(link) && link.tone !== 'bad')).reverse()),
      ]),
    h('footer.legend', [['flow', 'flowing'], ['idle', 'idle'], ['warn', 'retrying or stopped'], ['bad', 'messages stuck']].map(([tone, text]) => h('span', h('i', {class: tone}), text)),
      layout.dense && h('span.hint', layout.boxes.some(box => box.small) && 'Shaded members are busy. ', 'Choose a member to see its channels')));
}

function standing(cluster) {
  const up = cluster.seats.filter(seat => seat.member.state === 'up').length;
  return [
    cluster.quorum ? badge('good', 'quorum') : badge('bad', 'no quorum'),
    h('span.aside', `${up} of ${format.plural(cluster.seats.length, 'member')} up`, cluster.quorum && ` · ${cluster.leader} leads ${format.plural(cluster.voters.length, 'voter')}`),
  ];
}

function tile(seat, box, {selected, faded}) {
  const {member} = seat, up = member.state === 'up';
  const condition = conditionOf(seat), flow = sum([...member.links, ...member.inbound], 'rate');
  const role = seat.leader ? 'leader' : seat.repository ? 'repository' : 'member';
  const figures = [flow > 0 && format.rate(flow), member.depth > 0 && `${format.brief(member.depth)} queued`].filter(Boolean).join(' · ') || 'idle';
  const summary = [member.name, role, condition, up && figures].filter(Boolean).join(', ');
  const point = name => () => {
    hovered = name;
    redraw();
  };
  return h('a.tile', {
    key: member.qmid, href: selected ? route() : route('member', member.name), title: summary, 'aria-label': summary, 'aria-current': selected && 'true',
    class: [up && condition ? 'warn' : stateTones[member.state], condition && 'marked', !up && 'absent', faded && 'faded', flow > 0 && 'busy', box.small && 'small', box.width < 150 && 'slim'].filter(Boolean).join(' '),
    css: {left: `${box.x - box.width / 2}px`, top: `${box.y - box.height / 2}px`, width: `${box.width}px`, height: `${box.height}px`},
    onpointerenter: point(member.name), onpointerleave: point(''),
  },
  h('span.title', h('span.dot'), h('b', member.name)),
  !box.small && h('span.role', {class: role}, seat.leader && '★ ', (seat.repository || !condition) && role, condition ? [seat.repository && ' · ', h('em', condition)] : null),
  !box.small && up && h('span.figures', figures));
}

const arrowheads = h('defs', ['flow', 'idle', 'warn', 'bad'].map(tone =>
  h('marker', {id: `arrow-${tone}`, class: tone, viewBox: '0 0 10 10', refX: 7, refY: 5, markerWidth: 10, markerHeight: 10, markerUnits: 'userSpaceOnUse', orient: 'auto'},
    h('path', {d: 'M0 0.5 10 5 0 9.5z'}))));

function wire(link, way, taken, faded) {
  const held = link.waiting > 0 && (link.tone !== 'flow' || link.oldestAgeSeconds > 1);
  const text = [link.rate > 0 && format.rate(link.rate), held ? `${format.brief(link.waiting)} waiting` : link.tone === 'warn' && link.state].filter(Boolean).join(' · ');
  const label = text && placeLabel(way, text, taken);
  return h('g.wire', {key: `${link.from.qmid} ${link.channel} ${link.partner}`, class: `${link.tone} ${faded ? 'faded' : ''}`, css: {'--weight': `${1.25 + Math.log10(1 + link.rate) * 0.6}px`}},
    h('path.track', {d: way.path, 'marker-end': `url(#arrow-${link.tone})`}),
    link.rate > 0 && h('path.traffic', {d: way.path}),
    label ? [h('rect', {x: label.x - label.width / 2, y: label.y - label.height / 2, width: label.width, height: label.height, rx: 10}), h('text', {x: label.x, y: label.y}, text)] : null);
}

/** The arrow keys go to the nearest member in their direction. */
function moveFocus(event) {
  const [dx, dy] = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1]}[event.key] ?? [];
  if (dx === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  const distance = other => {
    const x = other.offsetLeft - event.target.offsetLeft, y = other.offsetTop - event.target.offsetTop, ahead = x * dx + y * dy;
    return ahead > 1 ? ahead + 2 * Math.abs(x * dy + y * dx) : Infinity;
  };
  [...event.currentTarget.querySelectorAll('.tile')].filter(other => distance(other) < Infinity).sort((a, b) => distance(a) - distance(b))[0]?.focus();
}
