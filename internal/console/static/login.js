// The REST API's own login.

import * as api from './api.js';
import {h} from './dom.js';
import {Inquiry, failure, field, submitted} from './parts.js';
import {refresh, state} from './store.js';

const attempt = new Inquiry();

function logIn({username, password}, form) {
  form.elements.password.value = '';
  attempt.run(async () => {
    await api.logIn(username, password);
    state.mustLogIn = false;
    refresh();
  });
}

/** The page is loaded anew, so that nothing that the user saw or typed stays behind. */
export async function logOut() {
  await api.logOut().catch(() => {}); // The reload shows whether it has ended.
  location.reload();
}

export function loginPage() {
  return h('section.card.login', h('header', h('h1', {tabindex: -1}, 'Log in')), failure(attempt.error),
    h('form.form', {onsubmit: submitted(logIn)},
      field('User', h('input', {name: 'username', required: true, autocomplete: 'username', autocapitalize: 'off', mount: input => input.focus()})),
      field('Password', h('input', {name: 'password', type: 'password', required: true, autocomplete: 'current-password'})),
      h('button.primary', {'aria-busy': String(attempt.busy)}, 'Log in'),
      h('small', 'An administrator adds users with clusq user. A client certificate in the browser needs no password.')));
}
