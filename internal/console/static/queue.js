// One queue: its instances, its messages, and where a put would go.

import {act, confirm, toast} from './actions.js';
import * as api from './api.js';
import {chart} from './chart.js';
import {h} from './dom.js';
import * as format from './format.js';
import {messagesCard} from './messages.js';
import {total} from './model.js';
import {Inquiry, Sieve, badge, card, empty, failure, failureOf, field, heading, memberLink, route, submitted, table} from './parts.js';
import {loadColumns, typeWords} from './queues.js';
import {refresh} from './store.js';

/** What has been asked on the page of one queue. */
let visit = null;

export function leaveQueue() {
  visit = null;
}

export function queuePage(model, name) {
  const queue = model.queues.find(candidate => candidate.name === name);
  if (!queue) return [heading(name), h('section.card', empty('No member reports this queue', 'It may have been deleted, be an empty SYSTEM queue, or not be among the 500 deepest of its host.'))];
  if (visit?.name !== name) {
    visit = {name, key: '', host: '', sieve: new Sieve(), explanation: new Inquiry(), messages: new Inquiry(), putting: new Inquiry()};
  }
  if (visit.explained !== model && !visit.explanation.busy) explain(model);
  return [
    h('a.back', {href: route('queues')}, '← Queues'),
    heading(name, queue.clusters.map(cluster => badge('idle', cluster, 'Its cluster')), h('span.aside', format.visible(queue.description))),
    queue.holds && h('div.pair', {key: 'charts'},
      chart('Depth', model.step, [{label: 'now', tone: 'level', series: total(queue.instances, 'depthHistory'), now: format.count(queue.depth)}]),
      chart('Messages a second', model.step, [
        {label: 'in', tone: 'flow', series: total(queue.instances, 'putHistory'), now: format.brief(queue.putRate)},
        {label: 'out', tone: 'second', series: total(queue.instances, 'getHistory'), now: format.brief(queue.getRate)},
      ])),
    card('Instances', null, visit.sieve.table(instanceColumns, queue.instances, instance => instance.host.qmid)),
    visit.host && messagesCard(visit.host, visit.messages, () => browse(visit.host)),
    h('div.pair', {key: 'puts'}, explanationCard(model), putCard(model, queue)),
  ];
}

function explain(model) {
  const {name, key} = Object.assign(visit, {explained: model});
  visit.explanation.run(() => api.explain(name, key));
}

function browse(host) {
  const {name} = Object.assign(visit, {host});
  visit.messages.value = null;
  visit.messages.run(() => api.peek(host, name));
}

async function clear({name, host, depth}) {
  const command = `CLEAR QLOCAL(${format.quote(name)})`;
  const text = `Every message on it is deleted, and cannot be brought back. It holds ${format.plural(depth, 'message')} now.`;
  if (!await confirm({title: `Clear ${name} at ${host.name}?`, text, command, verb: 'Delete the messages'})) return;
  await act(host.name, command);
  if (visit?.name === name && visit.host === host.name) browse(host.name);
}

const instanceColumns = [
  {title: 'Host', cell: instance => h('span.several', memberLink(instance.host), typeWords[instance.type] && badge('idle', typeWords[instance.type]),
    instance.host.seats.some(seat => seat.suspended && instance.clusters.includes(seat.cluster.name)) && badge('warn', 'suspended'),
    instance.putDisabled && badge('warn', 'put disabled'), instance.getDisabled && badge('warn', 'get disabled'),
    instance.depth > 0 && instance.depth >= 0.8 * instance.maxDepth && badge('warn', `${Math.floor(100 * instance.depth / instance.maxDepth)}% full`))},
  ...loadColumns(instance => instance.type === 'QLOCAL', instance => instance.depthHistory),
  {title: 'Actions', kind: 'actions', cell: instance => instance.type === 'QLOCAL' && !instance.transmission && [
    h('button', {'aria-label': `Browse at ${instance.host.name}`, onclick: () => browse(instance.host.name)}, 'Browse'),
    h('button', {'aria-label': `Clear at ${instance.host.name}`, disabled: instance.depth === 0, onclick: () => clear(instance)}, 'Clear…'),
  ]},
];

const bindingWords = {BINDING_OPEN: 'OPEN', BINDING_NOT_FIXED: 'NOTFIXED', BINDING_GROUP: 'GROUP'};

const candidateColumns = [
  {title: 'Instance', cell: candidate => [h('span.name', candidate.queueManager), h('small', [candidate.channel, candidate.state].filter(Boolean).join(' · '))]},
  {title: 'Share', cell: ({removedBy, share}) => removedBy ? h('span.aside', `None: ${removedBy}`) :
    h('span.share', h('span.bar', h('i', {css: {width: `${100 * share}%`}})), `${format.brief(100 * share)}%`)},
];

function explanationCard(model) {
  const {value, error} = visit.explanation;
  const rekey = event => {
    visit.key = event.target.value;
    explain(model);
  };
  return card(`Where a put at ${model.here.name} goes`, h('input.search', {placeholder: 'With a key', 'aria-label': 'Key', oninput: rekey}),
    failure(failureOf({error, value})),
    value && h('ol.steps', value.steps.map(step => h('li', step)), bindingWords[value.binding] && h('li', `Its binding is ${bindingWords[value.binding]}`)),
    value?.candidates.length > 0 && h('div.bounded', table(candidateColumns, value.candidates, candidate => candidate.queueManager + candidate.channel)));
}

function putCard({here}, queue) {
  const {putting} = visit;
  const put = ({host, body}) => putting.busy || putting.run(async () => {
    const id = await api.put(here.name, host ? `${queue.name}@${host}` : queue.name, body);
    toast(true, `Put to ${queue.name}, as message ${id}`);
    refresh();
  });
  return card('Put a test message', null, h('form.form', {key: queue.name, onsubmit: submitted(put)},
    field('Body', h('textarea', {name: 'body', rows: 3, spellcheck: 'false', placeholder: 'Its readers will get it like any other message'})),
    h('div.inline',
      field('To', h('select', {name: 'host'}, h('option', {value: ''}, 'Wherever it is routed'), queue.instances.map(({host}) => h('option', {key: host.qmid, value: host.name}, host.name)))),
      h('button.primary', {'aria-busy': String(putting.busy)}, 'Put'))),
  failure(putting.error));
}
