// What `clusq doctor` says.

import {h} from './dom.js';
import * as format from './format.js';
import {propose} from './mqsc.js';
import {badge, empty, failure, heading} from './parts.js';
import {examine, state} from './store.js';

export const isError = finding => finding.severity === 'SEVERITY_ERROR';
export const severityBadge = finding => badge(isError(finding) ? 'bad' : 'warn', finding.check.replaceAll('-', ' '));

export function counts() {
  const findings = state.diagnosis?.findings ?? [], errors = findings.filter(isError).length, warnings = findings.length - errors;
  return h('span.aside', [errors > 0 && format.plural(errors, 'error'), warnings > 0 && format.plural(warnings, 'warning')].filter(Boolean).join(', '));
}

export function doctorPage() {
  const {diagnosis, diagnosisFailure} = state;
  return [
    heading('Doctor', counts(), h('button.end', {onclick: examine}, 'Examine again')),
    !diagnosis?.findings.length && h('section.card', failure(diagnosisFailure) ??
      (diagnosis ? empty('Nothing is wrong', `${diagnosis.answered} of ${format.plural(diagnosis.members, 'member')} examined.`) : empty('Examining…'))),
    diagnosis?.findings.map(finding => h('section.card.finding', {class: isError(finding) ? 'bad' : 'warn'},
      h('header', h('h2', isError(finding) ? 'Error' : 'Warning'), severityBadge(finding), h('span.aside', finding.queueManagers.join(', '))),
      h('p', format.visible(format.sentence(finding.text)), '.'),
      h('ul.list', finding.cures.map(cure)))),
  ];
}

/** A command is only ever proposed, and never run from here. */
function cure({advice, queueManager, address, mqsc, shell}) {
  return h('li.cure',
    h('div', h('span.aside', format.visible(format.capital(advice))), (mqsc || shell) && h('pre', format.visible(mqsc || shell))),
    mqsc && address && h('button', {onclick: () => propose(queueManager, mqsc)}, `Open in MQSC at ${queueManager}`));
}
