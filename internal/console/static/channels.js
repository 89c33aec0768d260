// Every sending channel of every member.

import {act} from './actions.js';
import {sparkline} from './chart.js';
import {h} from './dom.js';
import * as format from './format.js';
import {Sieve, empty, heading, linkBadge, memberLink} from './parts.js';

const sieve = new Sieve();

// The row already names the channel, and shows its state.
const cause = link => link.lastError.replace(/^channel \S+ (to \S+ )?is retrying: /, '');

const columns = [
  {title: 'Channel', cell: link => [
    h('span.several', memberLink(link.from), h('span.aside', '→'), link.to ? memberLink(link.to) : h('span.name', link.partner || 'its partner')),
    h('small', link.channel || 'No channel', link.tone !== 'flow' && link.tone !== 'idle' && link.lastError && ` · ${format.visible(cause(link))}`),
  ]},
  {title: 'State', cell: linkBadge},
  {title: 'Rate', kind: 'number minor', cell: link => format.rate(link.rate)},
  {title: 'Lately', kind: 'minor', cell: link => sparkline(link.rateHistory)},
  {title: 'Waiting', kind: 'number', cell: link => [h('b', format.count(link.waiting)), link.inDoubt > 0 && h('small', `${format.count(link.inDoubt)} in doubt`)]},
  {title: 'Oldest', kind: 'number minor', cell: link => link.waiting > 0 ? format.duration(link.oldestAgeSeconds) : h('span.aside', '–')},
  {title: 'Actions', kind: 'actions', cell: link => link.state === 'stopped' && h('button', {onclick: () => act(link.from.name, `START CHANNEL(${format.quote(link.channel)})`)}, 'Start')},
];

export function channelsPage({links}) {
  const rank = link => ({bad: 0, warn: 1})[link.tone] ?? 2; // Not by rate, or the rows would never hold still.
  const rows = links.filter(link => sieve.matches(link.channel, link.from.name, link.partner, link.state)).sort((a, b) => rank(a) - rank(b));
  return [
    heading('Channels', sieve.box('Find a channel or a member')),
    h('section.card', rows.length > 0 ? sieve.table(columns, rows, link => `${link.from.qmid} ${link.channel} ${link.partner}`) :
      empty(sieve.text ? 'No channel matches' : 'No channel is active', !sieve.text && 'A cluster channel starts with its first message.')),
  ];
}
