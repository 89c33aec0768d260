// Typing MQSC at any member.

import {confirm, runCommand, toast} from './actions.js';
import {h} from './dom.js';
import * as format from './format.js';
import {field, heading, route, submitted} from './parts.js';
import {redraw} from './store.js';

// Commands can hold passwords, so these are kept only in memory.
const maxEntries = 200;
const maxOutput = 200_000;
const transcript = [];
const typed = [];
let target = '', draft = '', recalled = 0, running = false, serial = 0;

const examples = ['DISPLAY CLUSQMGR(*) QMTYPE STATUS', 'DISPLAY QCLUSTER(*) CLUSQMGR', 'DISPLAY QLOCAL(*) WHERE(CURDEPTH GT 0)', 'DISPLAY CHSTATUS(*)'];

export function propose(member, command) {
  [target, draft, location.hash] = [member, command, route('mqsc')];
  redraw();
}

/** Splits a script as Go's mqsc.Script does. unfinished is set if it ends after a + or -, and that command is left out. */
export function commandsOf(script) {
  const commands = [];
  let open = '', mark = '';
  for (const line of script.split(/\r\n?|\n/)) {
    const text = line.replace(/\p{White_Space}+$/u, '');
    if (text === '' || text.startsWith('*')) continue;
    open += mark === '+' ? text.trimStart() : text;
    mark = /[+-]$/.exec(text)?.[0] ?? '';
    if (mark) {
      open = open.slice(0, -1);
      continue;
    }
    const command = open.replace(/[;\s]+$/, '').trimStart();
    if (/^(END|EXIT|QUIT)$/i.test(command)) break;
    if (command) commands.push(command);
    open = '';
  }
  return {commands, unfinished: mark !== ''};
}

/** It must know the synonyms of internal/command/parse.go. A string of one word counts, since ACTION('REMOVE') is ACTION(REMOVE). */
export function destroys(command) {
  const words = command.replace(/'([^']*)'/g, (_, text) => /^\w+$/.test(text) ? text : '').toUpperCase();
  return /^[\s,]*(DELETE|CLEAR|PURGE|MOVE|RESET|RESOLVE|STOP|REF(RESH)?[\s,]+CLUSTER)\b/.test(words) ||
    !/^[\s,]*DIS/.test(words) && /[\s,()](REPLACE|FORCE|REMOVE|REMOVEALL)([\s,);]|$)/.test(words);
}

async function run(member) {
  const script = draft, {commands, unfinished} = commandsOf(script), grave = commands.filter(destroys);
  if (unfinished) return toast(false, 'The last command ends in + or -, so nothing was run. Add the rest, or remove that.');
  if (running || commands.length === 0) return;
  const question = {title: `Run this at ${member}?`, text: 'It deletes, replaces or interrupts something, and may not be undone.', command: grave.join('\n'), verb: 'Run it'};
  if (grave.length > 0 && !await confirm(question)) return;
  typed.push(script);
  typed.splice(0, typed.length - maxEntries);
  [draft, recalled, running] = ['', 0, true];
  for (const command of commands) {
    const entry = {key: ++serial, member, command};
    transcript.push(entry);
    transcript.splice(0, transcript.length - maxEntries);
    showEnd();
    const {done, text} = await runCommand(member, command);
    Object.assign(entry, {done, text: text.length > maxOutput ? `${text.slice(0, maxOutput)}\n… The rest is not shown; narrow the command, or use clusq mqsc.` : text});
  }
  running = false;
  showEnd();
}

function showEnd() {
  redraw();
  const pane = document.querySelector('.transcript');
  pane?.scrollTo(0, pane.scrollHeight);
}

function onKey(event) {
  const box = event.target, step = {ArrowUp: 1, ArrowDown: -1}[event.key];
  if (event.key === 'Enter' && !event.shiftKey && !event.isComposing && !/[+-]\s*$/.test(draft)) {
    event.preventDefault();
    box.form.requestSubmit();
  } else if (step && (draft === '' || draft === typed.at(-recalled) && !draft.includes('\n'))) {
    event.preventDefault();
    recalled = Math.max(0, Math.min(typed.length, recalled + step));
    setDraft(recalled > 0 ? typed.at(-recalled) : '');
  }
}

function setDraft(text) {
  draft = text;
  redraw();
  document.querySelector('textarea').focus();
}

export function mqscPage({members, here}) {
  target ||= here.name;
  const names = [...new Set([...members.map(member => member.name), target])];
  return [
    heading('MQSC', h('span.aside', 'Enter runs, Shift+Enter adds a line, ↑ recalls')),
    h('section.card',
      h('div.transcript', {role: 'log', tabindex: 0, 'aria-label': 'Output'},
        transcript.length === 0 && h('div.examples', examples.map(example => h('button', {onclick: () => setDraft(example)}, example))),
        transcript.map(({key, member, command, done, text}) => h('div.entry', {key, class: done === false && 'failed'},
          h('pre.typed', h('span.aside', `${member} › `), format.visible(command)), h('pre', text === undefined ? '…' : format.visible(text))))),
      h('form.form.inline.prompt', {onsubmit: submitted(({member}) => run(member))},
        field('At', h('select', {name: 'member', onchange: event => { target = event.target.value; }}, names.map(name => h('option', {key: name, value: name, selected: name === target}, name)))),
        field('Command', h('textarea', {
          value: draft, rows: Math.min(8, draft.split('\n').length), spellcheck: 'false', autocapitalize: 'off', 'data-start': true, onkeydown: onKey, oninput: event => setDraft(event.target.value),
        })),
        h('button.primary', {'aria-busy': String(running)}, 'Run'))),
  ];
}
