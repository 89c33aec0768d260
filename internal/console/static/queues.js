// Every queue of every member, by name.

import {sparkline} from './chart.js';
import {h} from './dom.js';
import * as format from './format.js';
import {total} from './model.js';
import {Sieve, badge, empty, heading, memberLink, queueLink} from './parts.js';

const sieve = new Sieve();

export const typeWords = {QALIAS: 'alias', QREMOTE: 'remote'};

/** The columns that a queue and an instance share. holds is false of one that has no figures. */
export function loadColumns(holds, history) {
  const column = (title, kind, cell) => ({title, kind, cell: row => holds(row) ? cell(row) : kind.includes('number') && h('span.aside', '–')});
  const local = cell => row => row.transmission ? h('span.aside', '–') : cell(row); // Its channels have these figures.
  const unread = row => row.readers === 0 && row.depth > 0 && row.getRate === 0 && !row.name.startsWith('SYSTEM.');
  return [
    column('Depth', 'number', row => h('b', format.count(row.depth))),
    column('Lately', 'minor', row => sparkline(history(row), 'level')),
    column('In', 'number minor', local(row => format.rate(row.putRate))),
    column('Out', 'number minor', local(row => format.rate(row.getRate))),
    column('Oldest', 'number minor', local(row => row.depth > 0 ? format.duration(row.oldestAgeSeconds) : h('span.aside', '–'))),
    column('Readers', 'number', local(row => unread(row) ? badge('warn', 'none') : row.readers)),
  ];
}

function hosts({instances}) {
  const shown = instances.length > 4 ? instances.toSorted((a, b) => a.known - b.known).slice(0, 3) : instances;
  return h('span.several', shown.map(instance => memberLink(instance.host)), instances.length > shown.length && h('span.aside', `and ${instances.length - shown.length} more`));
}

const columns = [
  {title: 'Queue', cell: queue => [
    h('span.several', queueLink(queue.name), queue.clusters.map(cluster => badge('idle', cluster, 'Its cluster')), !queue.holds && h('span.aside', typeWords[queue.instances[0].type])),
    queue.description && h('small', format.visible(queue.description)),
  ]},
  {title: 'Instances', kind: 'minor', cell: hosts},
  ...loadColumns(queue => queue.holds, queue => total(queue.instances, 'depthHistory')),
];

export function queuesPage({queues, members}) {
  const rows = queues.filter(queue => sieve.matches(queue.name, queue.description, ...queue.instances.map(instance => instance.host.name)));
  const crowded = members.filter(member => member.report?.queuesLeftOut > 0);
  return [
    heading('Queues', sieve.box('Find a queue or a host')),
    h('section.card',
      crowded.map(({name, report}) => h('p.notice', `${name} has ${format.plural(report.queuesLeftOut, 'further queue')}, none deeper than those shown. MQSC lists them all.`)),
      rows.length > 0 ? sieve.table(columns, rows, queue => queue.name) : empty(sieve.text ? 'No queue matches' : 'No queue is defined', !sieve.text && 'Define one under MQSC, such as DEFINE QLOCAL(ORDERS).')),
  ];
}
