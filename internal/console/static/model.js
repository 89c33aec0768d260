// Turns a clusq.v1.Survey into what the views show. JSON has its 64-bit numbers as strings, which end here.

/**
 * @typedef {object} Member
 * @property {string} name
 * @property {string} qmid
 * @property {string} address
 * @property {object} [report] Its clusq.v1.ReportResponse, if it has answered.
 * @property {'up'|'down'|'stopped'|'unreachable'|'unknown'} state
 * @property {string} [cause] Why it cannot be reached, or has not answered.
 * @property {Seat[]} seats One for each of its clusters.
 * @property {Instance[]} queues
 * @property {number} depth Of all its queues but those for transmission.
 * @property {number} deadLetters
 * @property {Link[]} links Its sending channels.
 * @property {Link[]} inbound The others' channels to it.
 */
/** @typedef {{cluster: object, member: Member, repository: boolean, leader: boolean, suspended: boolean}} Seat */
/** @typedef {{from: Member, to?: Member, state: string, tone: string, rate: number, waiting: number}} Link A LinkReport, and these. */
/** @typedef {{host: Member, known: boolean, putRate: number, getRate: number}} Instance A QueueReport, and these. */

export const sum = (items, field) => items.reduce((total, item) => total + item[field], 0);
export const byName = (a, b) => a.name.localeCompare(b.name, 'en', {numeric: true});
const latest = series => series.at(-1) ?? 0;

/** Adds series, which end at about the same moment but may differ in length. */
export function total(items, field) {
  const length = Math.max(0, ...items.map(item => item[field].length));
  return Array.from({length}, (_, i) => items.reduce((value, item) => value + (item[field].at(i - length) ?? 0), 0));
}

export function modelOf(survey) {
  const reports = new Map(survey.reports.map(report => [report.qmid, report]));
  const silences = new Map(survey.silences.map(silence => [silence.qmid, silence]));
  const members = new Map();
  const find = status => {
    if (!members.has(status.qmid)) members.set(status.qmid, memberOf(status, reports.get(status.qmid), silences.get(status.qmid)));
    return members.get(status.qmid);
  };
  const own = reports.get(survey.qmid);
  const here = find({qmid: own.qmid, name: own.queueManager, addresses: [own.address]});
  const clusters = survey.clusters.map(cluster => Object.assign(cluster, {
    unlisted: survey.unlisted.includes(cluster.name), seats: cluster.members.map(status => seat(cluster, status, find(status))),
  }));
  const all = [...members.values()].sort(byName);
  const links = all.flatMap(connect);
  const instances = all.flatMap(member => member.queues);
  const queues = [...Map.groupBy(instances, instance => instance.name)].map(queueOf).sort(byName);
  return {here, clusters, members: all, links, queues, step: own.historyStepSeconds, instances: instances.filter(instance => !instance.transmission)};
}

function stateOf(status, report, silence) {
  if (report) return 'up';
  if (status.unreachable) return 'unreachable';
  return {LIVENESS_DEAD: 'down', LIVENESS_LEFT: 'stopped'}[status.liveness] ?? (silence?.refused ? 'unknown' : 'unreachable');
}

function memberOf(status, report, silence) {
  const member = {
    name: status.name, qmid: status.qmid, address: status.addresses[0] ?? '', report, state: stateOf(status, report, silence),
    cause: status.unreachable || silence?.cause, seats: [], links: [], inbound: [],
  };
  member.queues = (report?.queues ?? []).map(queue => instanceOf(member, queue));
  const held = member.queues.filter(queue => !queue.transmission);
  return Object.assign(member, {depth: sum(held, 'depth'), deadLetters: held.find(queue => queue.name === report.deadLetterQueue)?.depth ?? 0});
}

function instanceOf(host, queue) {
  const blank = {type: '', description: '', depth: 0, maxDepth: 0, readers: 0, oldestAgeSeconds: 0, depthHistory: [], putHistory: [], getHistory: []};
  const instance = {...blank, ...queue, host, known: Boolean(host.report)};
  return Object.assign(instance, {depth: +instance.depth, maxDepth: +instance.maxDepth, putRate: latest(instance.putHistory), getRate: latest(instance.getHistory)});
}

function seat(cluster, status, member) {
  const place = {cluster, member, repository: status.fullRepository, leader: cluster.quorum && cluster.leader === status.name, suspended: status.suspended};
  member.seats.push(place);
  if (!member.report) { // The repository still knows what it hosts.
    const unseen = status.queues.filter(name => !member.queues.some(queue => queue.name === name));
    member.queues.push(...unseen.map(name => instanceOf(member, {name, clusters: [cluster.name]})));
  }
  return place;
}

function connect(from) {
  from.links = (from.report?.links ?? []).map(report => {
    const to = from.seats.flatMap(place => place.cluster.seats).find(place => place.member.name === report.partner)?.member;
    const link = {...report, from, to, state: report.state.replace('CHANNEL_STATE_', '').toLowerCase(), waiting: +report.waiting, inDoubt: +report.inDoubt};
    link.rate = link.state === 'running' ? latest(report.rateHistory) : 0;
    link.tone = toneOf(link);
    to?.inbound.push(link);
    return link;
  });
  return from.links;
}

function toneOf({channel, to, state, waiting, inDoubt, lastError, rate}) {
  if (inDoubt > 0 || waiting > 0 && (state === 'retrying' || !channel || to?.state === 'down' || to?.state === 'stopped')) return 'bad';
  if (state === 'retrying' || state === 'stopped' || waiting > 0 && lastError) return 'warn';
  return rate > 0 ? 'flow' : 'idle';
}

/** Trouble first, then the busiest. */
export function byUrgency(a, b) {
  const rank = link => ['bad', 'warn', 'flow', 'idle'].indexOf(link.tone);
  return rank(a) - rank(b) || (a.tone === 'flow' ? b.rate - a.rate : b.waiting - a.waiting);
}

function queueOf([name, instances]) {
  return {
    name, instances, description: instances.find(instance => instance.description)?.description ?? '',
    clusters: [...new Set(instances.flatMap(instance => instance.clusters))], holds: instances.some(instance => instance.type === 'QLOCAL'),
    known: instances.some(instance => instance.known), transmission: instances.every(instance => instance.transmission),
    depth: sum(instances, 'depth'), readers: sum(instances, 'readers'), putRate: sum(instances, 'putRate'), getRate: sum(instances, 'getRate'),
    oldestAgeSeconds: Math.max(...instances.map(instance => instance.oldestAgeSeconds)),
  };
}
