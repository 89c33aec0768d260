// The first page: figures, the maps, and beside them a member or what needs attention.

import {act} from './actions.js';
import {sparkline} from './chart.js';
import {counts, severityBadge} from './doctor.js';
import {h} from './dom.js';
import * as format from './format.js';
import {clusterMap} from './map.js';
import {byUrgency, sum, total} from './model.js';
import {propose} from './mqsc.js';
import {Sieve, badge, card, empty, facts, failure, linkBadge, memberLink, queueLink, route, stateTones, stateWords} from './parts.js';
import {state} from './store.js';

const sieve = new Sieve();
const few = 6;

export function overview(model, selected) {
  const member = model.members.find(({name}) => name === selected);
  return [
    h('h1.unseen', {tabindex: -1}, 'Map'),
    figures(model),
    h('div.columns',
      h('div.stack', model.clusters.map(cluster => clusterMap(cluster, model.links, selected, sieve)),
        model.clusters.length === 0 && card(model.here.name, null, empty('In no cluster', 'Start it with --cluster NAME --repository to found one, or with --join HOST:PORT.'))),
      h('aside.stack', {class: member && 'chosen'}, member ? memberCard(member) : [attention(), model.members.length > 8 && urgent(model), widest(model)])),
  ];
}

function figures({instances, links}) {
  const figure = (href, label, value, extra) => h('a.card.stat', {href}, h('span', label), h('b', value), extra);
  const stuck = sum(links.filter(link => link.tone === 'bad'), 'waiting');
  return h('div.stats',
    figure(route('channels'), 'Over channels', format.rate(sum(links, 'rate')), sparkline(total(links, 'rateHistory'))),
    figure(route('queues'), 'Consumed', format.rate(sum(instances, 'getRate')), sparkline(total(instances, 'getHistory'), 'second')),
    figure(route('queues'), 'On queues', format.count(sum(instances, 'depth')), sparkline(total(instances, 'depthHistory'), 'level')),
    figure(route('channels'), 'Waiting to be sent', format.count(sum(links, 'waiting')), stuck > 0 ? badge('bad', `${format.count(stuck)} stuck`) : badge('good', 'none stuck')));
}

function attention() {
  const findings = state.diagnosis?.findings ?? [], shown = 3;
  return card('Doctor', counts(), failure(state.diagnosisFailure),
    state.diagnosis && findings.length === 0 && empty('Nothing is wrong'),
    h('ul.list', findings.slice(0, shown).map(finding => h('li', h('a.brief', {href: route('doctor')}, severityBadge(finding), h('span', format.visible(format.sentence(finding.text))))))),
    findings.length > shown && h('footer', h('a', {href: route('doctor')}, `${findings.length - shown} more`)));
}

/** A large map draws no channels until a member is chosen. */
function urgent({links}) {
  const row = link => h('li.row', {key: link.from.qmid + link.channel},
    h('a.name', {href: route('member', link.from.name)}, `${link.from.name} → ${link.partner || link.channel}`),
    link.tone === 'flow' ? h('span.number', format.rate(link.rate)) : badge(link.tone, link.waiting > 0 ? `${format.brief(link.waiting)} waiting` : link.state));
  const shown = tones => links.filter(link => tones.includes(link.tone)).sort(byUrgency).slice(0, few).map(row);
  return card('Channels', h('a.end', {href: route('channels')}, 'All'), h('ul.list', shown(['bad', 'warn']), shown(['flow'])));
}

/** The queues with the most instances. An order by load would never hold still. */
function widest({queues}) {
  const shown = queues.filter(queue => (queue.holds || !queue.known) && !queue.name.startsWith('SYSTEM.')).sort((a, b) => b.instances.length - a.instances.length).slice(0, few);
  return card('Queues', h('a.end', {href: route('queues')}, 'All'), shown.length === 0 && empty('None is defined'),
    h('ul.list', shown.map(queue => queueRow(queue, total(queue.instances, 'depthHistory')))));
}

function queueRow(queue, history) {
  return h('li.row', {key: queue.name}, queueLink(queue.name), queue.known ? [sparkline(history, 'level'), h('span.number', format.brief(queue.depth))] : h('span.aside', 'no report'));
}

function memberCard(member) {
  const {report} = member;
  const list = (title, items, row) => items.length > 0 && [
    h('h3', {key: title}, title, items.length > few && h('span.aside', ` ${few} of ${items.length}`)), h('ul.list', {key: title}, items.slice(0, few).map(row)),
  ];
  const linkRow = end => link => h('li.row', {key: link.from.qmid + link.channel, title: link.lastError || link.channel}, link[end] ? memberLink(link[end]) : h('span.name', link.partner || link.channel),
    h('span.aside', link.waiting > 0 && link.tone !== 'flow' ? `${format.brief(link.waiting)} waiting` : link.rate > 0 && format.rate(link.rate)), linkBadge(link));
  return card(member.name, [badge(stateTones[member.state], stateWords[member.state]), h('a.end.close', {href: route(), 'aria-label': 'Close'}, '×')],
    failure(member.cause),
    facts([
      ['Address', member.address], ['QMID', member.qmid], ['Version', report?.version], ['Up for', report && format.duration(report.uptimeSeconds)],
      ['Disk', +report?.diskTotalBytes > 0 && `${format.bytes(+report.diskFreeBytes)} free of ${format.bytes(+report.diskTotalBytes)}`],
      ...member.seats.map(seat => [`In ${seat.cluster.name}`, [seat.leader ? 'leader' : seat.repository ? 'full repository' : 'member', seat.suspended && ', suspended']]),
    ]),
    report && h('div.buttons', member.seats.map(seat => suspension(seat, member.seats.length > 1)), h('button', {onclick: () => propose(member.name, '')}, 'MQSC')),
    list('Queues', member.queues.filter(queue => queue.type === 'QLOCAL' && !queue.transmission || !queue.known).sort((a, b) => a.name.localeCompare(b.name)), queue => queueRow(queue, queue.depthHistory)),
    list('Sends to', member.links.toSorted(byUrgency), linkRow('to')),
    list('Receives from', member.inbound.toSorted(byUrgency), linkRow('from')));
}

function suspension({member, cluster, suspended}, several) {
  const verb = suspended ? 'Resume' : 'Suspend';
  return h('button', {
    key: cluster.name, class: suspended && 'primary', title: suspended ? 'Take its share of messages again' : 'Get only the messages that can go nowhere else',
    onclick: () => act(member.name, `${verb.toUpperCase()} QMGR CLUSTER(${format.quote(cluster.name)})`),
  }, verb, several && ` in ${cluster.name}`);
}
