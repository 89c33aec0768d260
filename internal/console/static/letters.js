// Dead letters, at each member that has some.

import {confirm, toast} from './actions.js';
import * as api from './api.js';
import {h} from './dom.js';
import * as format from './format.js';
import {Inquiry, card, empty, failure, failureOf, heading, route, table} from './parts.js';
import {refresh} from './store.js';

/** By QMID. A list reads the whole queue, so it is made again only when the depth has changed or it has failed, and not too often. */
const lists = new Map();
const listPause = 10_000;

export function leaveLetters() {
  lists.clear();
}

export function lettersPage({members}) {
  const holders = members.filter(member => member.deadLetters > 0), silent = members.filter(member => !member.report);
  const hidden = members.filter(member => member.report?.deadLettersHidden);
  const gaps = [
    silent.length > 0 && `${format.plural(silent.length, 'member')} did not answer.`,
    hidden.length > 0 && `You lack DSP on the dead-letter queue of ${format.plural(hidden.length, 'member')}.`,
  ].filter(Boolean).join(' ');
  return [
    heading('Dead letters'),
    holders.map(holder),
    gaps !== '' && h('section.card', empty(holders.length > 0 ? 'There may be more' : 'None can be seen', gaps)),
    gaps === '' && holders.length === 0 && h('section.card', empty('There are none', 'A message that cannot be delivered would show here.')),
  ];
}

function load(member) {
  const list = Object.assign(lists.get(member.qmid) ?? new Inquiry(), {depth: member.deadLetters, made: Date.now()});
  lists.set(member.qmid, list);
  list.run(() => api.deadLetters(member.name));
  return list;
}

/** A request can name a reason and a queue but no queue manager, so a row must be all that those two cover. */
function rowsOf(groups) {
  return [...Map.groupBy(groups, group => `${group.reason} ${group.queue}`)].map(([key, alike]) => ({
    key, reason: alike[0].reason, queue: alike[0].queue, managers: alike.map(group => group.queueManager).filter(Boolean),
    count: alike.reduce((count, group) => count + +group.count, 0), oldest: Math.min(...alike.map(group => +group.oldestUnixNanos)),
  }));
}

function holder(member) {
  let list = lists.get(member.qmid);
  if (!list || (list.depth !== member.deadLetters || failureOf(list) && !list.value?.groups?.length) && !list.busy && Date.now() - list.made > listPause) list = load(member);
  const columns = [
    {title: 'Were for', cell: row => [h('span.name', row.queue || '–', row.managers.length > 0 && `@${row.managers.join(', ')}`), h('small', format.reason(row.reason))]},
    {title: 'Count', kind: 'number', cell: row => h('b', format.count(row.count))},
    {title: 'Since', kind: 'number minor', cell: row => format.moment(row.oldest)},
    // Without a reason and a queue, a request would cover every dead letter.
    {title: 'Actions', kind: 'actions', cell: row => row.queue !== '' && row.reason !== 'REASON_UNSPECIFIED' && [
      h('button.primary', {onclick: () => move(member, row, 'RETRY', 'Sent on')}, 'Retry'), h('button', {onclick: () => discard(member, row)}, 'Discard…'),
    ]},
  ];
  return card(member.name, [h('span.aside', format.plural(member.deadLetters, 'message')), h('a.end', {href: route('queue', member.report.deadLetterQueue)}, 'Open the queue')],
    failure(failureOf(list)), list.value && table(columns, rowsOf(list.value.groups), row => row.key));
}

async function discard(member, row) {
  const text = `Those for ${row.queue} with ${format.reason(row.reason)} are deleted, any that have just come included, and cannot be brought back.`;
  if (await confirm({title: `Discard ${format.plural(row.count, 'dead letter')} at ${member.name}?`, text, verb: 'Delete the messages'})) move(member, row, 'DISCARD', 'Discarded');
}

async function move(member, {reason, queue}, action, did) {
  try {
    const {groups, failure: ended} = await api.moveDeadLetters(member.name, {action: `DEAD_LETTER_ACTION_${action}`, reason, queue});
    const cause = (groups.find(group => group.failure)?.failure ?? ended)?.cause;
    toast(!cause, `${did} ${format.plural(groups.reduce((done, group) => done + +group.done, 0), 'message')}.${cause ? ` The rest stay: ${cause}` : ''}`);
  } catch (error) {
    toast(false, error.message);
  }
  load(member);
  refresh();
}
