// Changing things: asking first, and saying what came of it.

import * as api from './api.js';
import {h, patch} from './dom.js';
import * as format from './format.js';
import {refresh, state} from './store.js';

const toastLifetime = 6000;

/** It replaces the last. One about a failure stays until then, or until it is dismissed or the page is left. */
export function toast(done, text) {
  const element = document.createElement('div');
  element.className = `toast ${done ? 'good' : 'bad'}`;
  patch(element, h('p', format.visible(format.sentence(text))), h('button.plain', {'aria-label': 'Dismiss', onclick: () => element.remove()}, '×'));
  document.getElementById('toast').replaceChildren(element);
  if (done) setTimeout(() => element.remove(), toastLifetime);
}

/** Resolves to whether the user agrees. Enter and Escape both decline, since the focus starts on Cancel. */
export function confirm({title, text, command, verb}) {
  const dialog = document.createElement('dialog');
  dialog.setAttribute('aria-labelledby', 'question');
  patch(dialog, h('h2', {id: 'question'}, title), h('p', text), command && h('pre', format.visible(command)),
    h('div.buttons', h('button', {autofocus: true, onclick: () => dialog.close()}, 'Cancel'), h('button.danger', {onclick: () => dialog.close('yes')}, verb)));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener('close', () => {
    dialog.remove();
    resolve(dialog.returnValue === 'yes');
  }));
}

/** Never rejects. */
export async function runCommand(target, text) {
  if (!state.model) return {done: false, text: 'This was not run, since the console may no longer see the cluster.'}; // It can go while a question is open.
  const outcome = await api.command(state.model.here.name, target, text).catch(error => ({done: false, text: error.message}));
  refresh();
  return outcome;
}

export async function act(target, command) {
  const {done, text} = await runCommand(target, command);
  toast(done, `${target}: ${text}`);
}
