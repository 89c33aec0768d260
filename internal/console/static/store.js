// What the console knows, and how it keeps that current.

import * as api from './api.js';
import {modelOf} from './model.js';

const surveyPause = 2000;
const doctorPause = 15_000;

export const state = {
  /** @type {?{name: string, role: string[]}} */
  user: null,
  mustLogIn: false,
  /** @type {?ReturnType<typeof modelOf>} */
  model: null,
  /** When the model was made, and why the last try to renew it failed. */
  updated: null,
  failure: '',
  /** clusq.v1.DoctorResponse */
  diagnosis: null,
  diagnosisFailure: '',
};

let draw = () => {};
export const onChange = listener => { draw = listener; };
export const redraw = () => draw();

/** Returns a function that runs work now, or as soon as the run under way has ended, and from then on after each pause. */
function repeating(work, pause) {
  let timer, running = false, again = false;
  return async function run() {
    clearTimeout(timer);
    again = running;
    if (running || document.hidden || state.mustLogIn) return;
    running = true;
    await work();
    running = false;
    timer = setTimeout(run, again ? 0 : pause);
    redraw();
  };
}

export const examine = repeating(async () => {
  try {
    Object.assign(state, {diagnosis: await api.doctor(), diagnosisFailure: ''});
  } catch (error) {
    Object.assign(state, {diagnosis: null, diagnosisFailure: error.message});
  }
}, doctorPause);

/** What the doctor's opinion is likely to change with. */
function symptoms(model) {
  return JSON.stringify(model && [
    model.members.map(member => [member.state, member.deadLetters > 0, member.links.filter(link => link.tone === 'bad' || link.tone === 'warn').map(link => link.tone)]),
    model.clusters.map(cluster => [cluster.quorum, cluster.voters]),
  ]);
}

const survey = repeating(async () => {
  try {
    state.user ??= await api.whoAmI();
    const before = symptoms(state.model);
    Object.assign(state, {model: modelOf(await api.survey()), updated: new Date(), failure: ''});
    if (symptoms(state.model) !== before) examine();
  } catch (error) {
    state.failure = error.message;
    if (!(error instanceof api.Refusal)) reportError(error);
    if (error.status === 403) Object.assign(state, {model: null, diagnosis: null});
    if (error.status === 401 && state.updated) location.reload(); // Nothing that this user saw or typed may stay for the next.
    if (error.status === 401) Object.assign(state, {user: null, model: null, diagnosis: null, mustLogIn: true, failure: ''});
  }
}, surveyPause);

export function refresh() {
  survey();
  if (state.model) examine();
}
