// Numbers, times and other people's text, as they are shown.

const whole = new Intl.NumberFormat('en');
const compact = new Intl.NumberFormat('en', {notation: 'compact', maximumSignificantDigits: 3});

export const count = value => whole.format(Math.round(value));
export const brief = value => value >= 10_000 ? compact.format(value) : value > 0 && value < 10 ? String(Math.max(0.1, +value.toFixed(1))) : count(value);
export const rate = value => `${brief(value)}/s`;
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

/** For text that cannot start with a name. */
export const capital = text => text.replace(/^(?!clusq)[a-z]+,? /, word => word[0].toUpperCase() + word.slice(1));

/** For text that may start with a name, whose case matters. So only the usual first words get a capital. */
export const sentence = text => /^(the|this|there|no|queue|channel|cluster) /.test(text) ? capital(text) : text;

export function duration(seconds) {
  const [size, unit] = [[86400, 'd'], [3600, 'h'], [60, 'min']].find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export function bytes(value) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, value)) / 10));
  return `${brief(value / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

export const moment = unixNanos => new Date(unixNanos / 1e6).toLocaleString('sv');
export const reason = name => name === 'REASON_UNSPECIFIED' ? 'Put by an application' : String(name).replace('REASON_', 'MQRC_');

/** Spells out the characters that are invisible, or that would reorder the text around them. */
export const visible = text => text.replace(/[^\P{Cc}\n\t]|\p{Cf}/gu, c => `\\u{${c.codePointAt(0).toString(16)}}`);

const decode = base64 => Uint8Array.from(atob(base64), c => c.charCodeAt(0));
export const hex = (base64, between = '') => Array.from(decode(base64), byte => byte.toString(16).padStart(2, '0')).join(between);

/** A body as text, or in hexadecimal if it is none. One that was cut may end within a character. */
export function body(base64, cut) {
  try {
    return visible(new TextDecoder('utf-8', {fatal: true, ignoreBOM: true}).decode(decode(base64), {stream: cut}));
  } catch {
    return hex(base64, ' ');
  }
}

/** A name as MQSC, which then keeps its case. */
export const quote = name => `'${name.replaceAll("'", "''")}'`;
