// Views describe elements, and patch() brings the page in line. It keeps the elements that are there, so that a
// refresh takes away no focus, selection or half-typed text. Strings only ever become text nodes or attribute values.

/** @typedef {{tag: string, props: Props, children: Node[]} | string} Node */
/** @typedef {{key?: string, css?: Record<string, string>, mount?: (element: Element) => void}} Props Any other name is an attribute, or an event's handler if it starts with "on". */

const svgTags = new Set(['svg', 'g', 'path', 'circle', 'rect', 'line', 'text', 'defs', 'marker']);
const described = new WeakMap();

/** h('p.note', {title: 'x'}, 'text'). The props may be left out, and children that are false or absent are. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split('.');
  const hasProps = rest[0]?.constructor === Object && !rest[0].tag;
  const props = hasProps ? {...rest.shift()} : {};
  props.class = [...classes, props.class].filter(Boolean).join(' ') || null;
  return {tag, props, children: nodes(rest)};
}

function nodes(list) {
  return list.flat(Infinity).filter(node => node != null && node !== false).map(node => node.tag ? node : String(node));
}

const identity = node => typeof node === 'string' ? '#text' : `${node.tag} ${node.props.key ?? node.props.class?.split(' ')[0]}`;

export function patch(parent, ...children) {
  const spare = Map.groupBy(parent.childNodes, element => identity(described.get(element)));
  const wanted = nodes(children).map(node => [spare.get(identity(node))?.shift() ?? create(node), node]);
  for (const element of [...spare.values()].flat()) element.remove();
  let next = parent.firstChild;
  for (const [element, node] of wanted) {
    const fresh = !described.has(element);
    if (element === next) next = next.nextSibling;
    else parent.insertBefore(element, next);
    update(element, node);
    if (fresh) node.props?.mount?.(element);
  }
}

function create(node) {
  if (typeof node === 'string') return document.createTextNode('');
  return svgTags.has(node.tag) ? document.createElementNS('http://www.w3.org/2000/svg', node.tag) : document.createElement(node.tag);
}

function update(element, node) {
  const before = described.get(element);
  described.set(element, node);
  if (typeof node === 'string') {
    if (node !== before) element.data = node;
    return;
  }
  for (const name of Object.keys({...before?.props, ...node.props})) {
    if (node.props[name] !== before?.props[name]) assign(element, name, node.props[name]);
  }
  patch(element, node.children);
}

function assign(element, name, value) {
  if (name === 'key' || name === 'mount') return;
  if (name === 'css') Object.entries(value ?? {}).forEach(([property, text]) => element.style.setProperty(property, text));
  else if (name.startsWith('on')) element[name] = value ?? null;
  else if (name === 'value' && element.tagName !== 'OPTION') element.value = value ?? '';
  else if (value == null || value === false) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? '' : value);
}
