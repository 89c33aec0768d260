// The frame of the page, and which view fills it.

import {channelsPage} from './channels.js';
import {doctorPage, isError} from './doctor.js';
import {h, patch} from './dom.js';
import * as format from './format.js';
import {leaveLetters, lettersPage} from './letters.js';
import {logOut, loginPage} from './login.js';
import {sum} from './model.js';
import {mqscPage} from './mqsc.js';
import {overview} from './overview.js';
import {badge, empty, route} from './parts.js';
import {leaveQueue, queuePage} from './queue.js';
import {queuesPage} from './queues.js';
import {onChange, refresh, state} from './store.js';

/** By the first part of the address. A view is given the model and the second part. */
const pages = new Map([
  ['', {title: 'Map', view: overview}],
  ['member', {under: '', view: overview}],
  ['queues', {title: 'Queues', view: queuesPage}],
  ['queue', {under: 'queues', view: queuePage}],
  ['channels', {title: 'Channels', view: channelsPage}],
  ['dlq', {title: 'Dead letters', view: lettersPage, mark: deadLetterMark}],
  ['doctor', {title: 'Doctor', view: doctorPage, mark: doctorMark}],
  ['mqsc', {title: 'MQSC', view: mqscPage}],
]);

function deadLetterMark() {
  const count = sum(state.model.members, 'deadLetters');
  return count > 0 && badge('warn', format.brief(count));
}

function doctorMark() {
  const findings = state.diagnosis?.findings ?? [];
  return findings.length > 0 && badge(findings.some(isError) ? 'bad' : 'warn', findings.length);
}

function current() {
  const [, name = '', argument = ''] = location.hash.split('/'), page = pages.get(name) ?? pages.get('');
  const tab = page.under ?? (pages.has(name) ? name : '');
  try {
    return {view: page.view, tab, argument: decodeURIComponent(argument)};
  } catch {
    return {view: page.view, tab, argument};
  }
}

function switchTheme() {
  const root = document.documentElement, system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
  root.dataset.theme = root.dataset.theme ? '' : {dark: 'light', light: 'dark'}[system];
  localStorage.setItem('theme', root.dataset.theme);
}

function bar(tab) {
  const {model, user, failure} = state;
  return h('header.bar',
    h('a.brand', {href: route()}, h('img', {src: '/console/icon.svg', alt: '', width: 24, height: 24}), 'clusq'),
    model && h('nav', {'aria-label': 'Pages'}, [...pages].filter(([, page]) => page.title).map(([name, {title, mark}]) =>
      h('a', {href: route(name), 'aria-current': name === tab && 'page'}, title, mark?.()))),
    h('div.session',
      model && h('span.who', {class: failure ? 'bad' : 'good', title: 'The queue manager that serves this page'}, h('span.dot'), model.here.name),
      (user || failure) && location.protocol === 'https:' && h('button.plain', {onclick: logOut}, `Log out ${format.visible(user?.name ?? '')}`),
      h('button.plain', {onclick: switchTheme, 'aria-label': 'Switch between light and dark'},
        h('svg.icon', {viewBox: '0 0 16 16', 'aria-hidden': 'true'}, h('circle', {cx: 8, cy: 8, r: 6.5}), h('path', {d: 'M8 1.5a6.5 6.5 0 0 1 0 13z'})))));
}

function draw() {
  const {model, failure, mustLogIn, updated} = state, {view, tab, argument} = current();
  const focused = document.activeElement;
  document.title = [argument || pages.get(tab).title, model?.here.name, 'clusq'].filter(Boolean).join(' · ');
  patch(document.getElementById('app'),
    bar(tab),
    failure && h('p.banner', {role: 'alert'}, format.sentence(failure), model && `. What you see is from ${updated.toLocaleTimeString('sv')}, and the console keeps trying.`),
    h('main', {key: mustLogIn ? 'login' : tab, class: failure && 'stale'}, mustLogIn ? loginPage() : model ? view(model, argument) : !failure && empty('Asking the cluster…')));
  if (focused !== document.activeElement && document.activeElement === document.body) focused.focus({preventScroll: true}); // It has been moved.
}

let shown = current();
addEventListener('hashchange', () => {
  const before = shown;
  shown = current();
  leaveQueue();
  leaveLetters();
  draw();
  if (shown.view === overview && before.view === overview) return; // The focus stays on the map.
  document.getElementById('toast').replaceChildren();
  scrollTo(0, 0);
  (document.querySelector('[data-start]') ?? document.querySelector('h1'))?.focus({preventScroll: true});
});

addEventListener('keydown', event => {
  if (event.target.closest('input, textarea, select, dialog') || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === '/' && document.querySelector('.search')) {
    event.preventDefault();
    document.querySelector('.search').focus();
  } else if (event.key === 'Escape' && shown.view === overview) {
    location.hash = route();
  }
});

document.addEventListener('visibilitychange', refresh);
document.documentElement.dataset.theme = localStorage.getItem('theme') ?? '';
onChange(draw);
draw();
refresh();
