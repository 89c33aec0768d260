// The small pieces that several views share.

import {h} from './dom.js';
import * as format from './format.js';
import {redraw} from './store.js';

export const route = (...parts) => '#/' + parts.map(encodeURIComponent).join('/');
export const badge = (tone, text, title) => h('span.badge', {class: tone, title}, text);
export const empty = (title, text) => h('div.empty', h('strong', title), text && h('p', text));
export const failure = text => text ? h('p.failure', {role: 'alert'}, format.visible(format.sentence(text))) : null;
export const heading = (title, ...extras) => h('header.heading', h('h1', {tabindex: -1}, title), extras);
export const card = (title, extras, ...body) => h('section.card', {key: title}, h('header', h('h2', title), extras), body);
export const field = (label, control) => h('label.field', h('span', label), control);
export const facts = pairs => h('dl.facts', pairs.filter(([, value]) => value).map(([term, value]) => h('div', {key: term}, h('dt', term), h('dd', value))));

export const stateTones = {up: 'good', down: 'bad', unreachable: 'bad', stopped: 'idle', unknown: 'warn'};
export const stateWords = {up: 'up', down: 'down', unreachable: 'unreachable', stopped: 'stopped', unknown: 'no report'};

export function memberLink(member) {
  return h('a.who', {href: route('member', member.name), class: stateTones[member.state]}, h('span.dot'), member.name,
    member.state !== 'up' && h('span.aside', ` ${stateWords[member.state]}`));
}

export const queueLink = name => h('a.name', {href: route('queue', name)}, name.split(/(?<=\.)/).map((part, i) => [i > 0 && h('wbr'), part]));
export const linkBadge = link => badge({flow: 'good'}[link.tone] ?? link.tone, link.inDoubt > 0 ? `${link.state}, in doubt` : link.state);

/** @typedef {{title: string, cell: (row: object) => import('./dom.js').Node, kind?: string}} Column kind has the classes number, minor or actions. */

/** @param {Column[]} columns */
export function table(columns, rows, keyOf) {
  return h('div.scroll', h('table',
    h('thead', h('tr', columns.map(({title, kind}) => h('th', {scope: 'col', class: kind}, kind === 'actions' ? h('span.unseen', title) : title)))),
    h('tbody', rows.map(row => h('tr', {key: keyOf(row)}, columns.map(({cell, kind}) => h('td', {class: kind}, cell(row))))))));
}

/** A search box, and a bound on the rows that are drawn. */
export class Sieve {
  static page = 100;
  text = '';
  limit = Sieve.page;

  box(label) {
    return h('input.search', {type: 'search', placeholder: label, 'aria-label': label, 'aria-keyshortcuts': '/', value: this.text, oninput: event => {
      Object.assign(this, {text: event.target.value, limit: Sieve.page});
      redraw();
    }});
  }

  matches(...texts) {
    return texts.some(text => text.toLowerCase().includes(this.text.trim().toLowerCase()));
  }

  table(columns, rows, keyOf) {
    const more = () => {
      this.limit += Sieve.page;
      redraw();
    };
    return [table(columns, rows.slice(0, this.limit), keyOf),
      rows.length > this.limit && h('footer', `${format.count(this.limit)} of ${format.count(rows.length)}`, h('button', {onclick: more}, 'Show more'))];
  }
}

/** Why an Inquiry has failed: on its way, or by the answer's own word. */
export const failureOf = ({error, value}) => error || value?.failure && `${format.reason(value.failure.reason)}: ${value.failure.cause}`;

/** The outcome of the latest of some calls. An earlier one that ends later is dropped. */
export class Inquiry {
  value = null;
  error = '';
  busy = false;
  #latest = 0;

  async run(call) {
    const turn = ++this.#latest;
    this.busy = true;
    queueMicrotask(redraw); // It may be run while a view is being drawn.
    const outcome = await call().then(value => ({value, error: ''}), error => ({value: null, error: error.message}));
    if (turn === this.#latest) Object.assign(this, outcome, {busy: false});
    redraw();
  }
}

/** A form's handler, which is given its fields. */
export const submitted = handle => event => {
  event.preventDefault();
  handle(Object.fromEntries(new FormData(event.target)), event.target);
};
