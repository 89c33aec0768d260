// The HTTP routes. The console has none of its own, and no authority but its user's.

const ibm = '/ibmmq/rest/v3';
const part = encodeURIComponent;

export class Refusal extends Error {
  /** @param {number} status is 0 if nothing has answered. */
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

async function call(method, path, {json, body = JSON.stringify(json), headers, patience = 70_000} = {}) {
  let response, text;
  try {
    response = await fetch(path, {
      method, body, signal: AbortSignal.timeout(patience),
      headers: {'ibm-mq-rest-csrf-token': 'console', 'X-Requested-With': 'console', ...(json && {'Content-Type': 'application/json'}), ...headers},
    });
    text = await response.text();
  } catch {
    throw new Refusal(0, method === 'GET' ? 'the queue manager does not answer' : 'the queue manager did not answer, so this may or may not have been done');
  }
  const document = response.headers.get('Content-Type')?.startsWith('application/json') ? JSON.parse(text) : null;
  if (response.ok) return document ?? response.headers;
  const error = document?.error?.[0];
  throw new Refusal(response.status, error ? `${error.reasonCode || ''} ${error.message.replace(/^MQWB\w+: /, '')}`.trim() : `HTTP ${response.status}`);
}

const query = values => '?' + new URLSearchParams(Object.entries(values).filter(([, value]) => value));

export const whoAmI = async () => (await call('GET', `${ibm}/login`)).user[0];
export const logIn = (username, password) => call('POST', `${ibm}/login`, {json: {username, password}});
export const logOut = () => call('DELETE', `${ibm}/login`);
export const survey = () => call('GET', '/v1/survey', {patience: 15_000});
export const doctor = () => call('GET', '/v1/doctor');
export const explain = (queue, key) => call('GET', `/v1/explain/${part(queue)}${query({key})}`);
export const peek = (qmgr, queue) => call('GET', `/v1/messages/${part(queue)}${query({qmgr})}`);
export const deadLetters = qmgr => call('GET', `/v1/dlq${query({qmgr})}`);
export const moveDeadLetters = (qmgr, request) => call('POST', `/v1/dlq${query({qmgr})}`, {json: request});

/** Returns the message's id. */
export async function put(here, destination, body) {
  const headers = await call('POST', `${ibm}/messaging/qmgr/${part(here)}/queue/${part(destination)}/message`, {body, headers: {'Content-Type': 'text/plain;charset=utf-8'}});
  return headers.get('ibm-mq-md-messageId').replace('ID:', '');
}

/** @returns {Promise<{done: boolean, text: string}>} */
export async function command(here, target, text) {
  const result = await call('POST', `${ibm}/admin/action/qmgr/${part(target)}/mqsc`, {
    json: {type: 'runCommand', parameters: {command: text}}, headers: {'ibm-mq-rest-gateway-qmgr': here},
  });
  return {done: result.overallCompletionCode === 0, text: result.commandResponse.flatMap(entry => entry.text ?? []).join('\n')};
}
