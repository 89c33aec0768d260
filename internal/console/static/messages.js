// The first messages of one instance.

import {h} from './dom.js';
import * as format from './format.js';
import {badge, card, empty, facts, failure} from './parts.js';

const maxShown = 50;

/** @param {import('./parts.js').Inquiry} request gives a clusq.v1.PeekResponse. */
export function messagesCard(host, request, reload) {
  const glimpses = request.value?.messages;
  return card(`Messages at ${host}`,
    [h('span.aside', glimpses?.length === maxShown && `The first ${maxShown}. `, 'They stay on the queue.'), h('button.end', {onclick: reload, mount: button => button.focus()}, 'Refresh')],
    failure(request.error), request.busy && empty('Reading…'), glimpses?.length === 0 && empty('No message waits'),
    h('div.bounded', glimpses?.map(message)));
}

function property({text, data, ...other}) {
  return text !== undefined ? format.visible(text) || '""' : data !== undefined ? `0x${format.hex(data)}` : String(Object.values(other)[0]);
}

function message({message: m, bodyBytes, propertiesLeftOut}) {
  const shownBytes = atob(m.body).length, body = format.body(m.body, shownBytes < bodyBytes), letter = m.deadLetter;
  const at = (queue, manager) => [queue, manager].filter(Boolean).join('@');
  return h('details.message',
    h('summary', h('time', format.moment(m.putUnixNanos)), h('code', body.slice(0, 200) || h('span.aside', 'empty')), letter && badge('warn', format.reason(letter.reason)), h('span.aside', format.bytes(bodyBytes))),
    facts([
      ['Id', h('code', format.hex(m.id))], ['Correlation id', m.correlationId && h('code', format.hex(m.correlationId))], ['Group', m.groupId && h('code', format.hex(m.groupId))],
      ['Key', format.visible(m.key)], ['From', format.visible([m.originApplication, m.originQueueManager].filter(Boolean).join(' at '))],
      ['Delivery', `${m.persistent ? 'persistent' : 'not persistent'}, priority ${m.priority}`], ['Backouts', m.backoutCount],
      ['Lifetime', +m.lifetimeMillis > 0 && format.duration(m.lifetimeMillis / 1000)], ['Reply to', m.replyToQueue && at(m.replyToQueue, m.replyToQueueManager)],
      ['Was for', letter && at(letter.queue, letter.queueManager)],
      ...Object.entries(m.properties).map(([key, value]) => [`Property ${format.visible(key)}`, h('code', property(value))]),
      ['Not shown', [propertiesLeftOut > 0 && `${propertiesLeftOut} of its properties`, shownBytes < bodyBytes && `the last ${format.bytes(bodyBytes - shownBytes)} of the body`].filter(Boolean).join(' and ')],
    ]),
    body && h('pre', body));
}
