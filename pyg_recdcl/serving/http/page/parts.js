// What the views are made of. Ids, titles and rules are users' text, so they enter the page
// only as text nodes, and addresses only through URLSearchParams.
import { addressOf, readAddress } from './address.js';

export const byId = (id) => document.getElementById(id);
export const nameOf = (entry) => entry.title || String(entry.item);
export const number = (count) => count.toLocaleString('en');
export const dayOf = (time) => new Date(time).toLocaleDateString('en-GB', { dateStyle: 'medium', timeZone: 'UTC' });

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

export const faint = (...text) => element('p', { className: 'faint' }, ...text);
export const mark = (text) => element('span', { className: 'mark' }, text);
export const link = (text, view) => element('a', { className: 'name', href: addressOf(view) }, text);
export const columns = (...sections) => element('div', { className: 'columns' }, ...sections);

export function button(text, onclick, properties) {
  return element('button', { type: 'button', onclick, ...properties }, text);
}

export function heading(text, ...beside) {
  return element('div', { className: 'heading' }, element('h2', { tabIndex: -1 }, text), ...beside);
}

export function section(id, title, ...content) {
  return element('section', { id }, element('h3', {}, title), ...content);
}

export function rows(entries, ifEmpty, tag = 'ul') {
  return entries.length ? element(tag, { className: 'rows' }, ...entries) : faint(ifEmpty);
}

export function customerRow({ user }) {
  return element('li', {}, link(String(user), { customer: user }));
}

// Products may share a title, so the id stands beside it.
export function productRow(entry, ...controls) {
  const id = entry.title && element('span', { className: 'faint id' }, String(entry.item));
  const marks = [entry.promoted && mark(entry.reason || 'promoted'), entry.hidden && mark('hidden')];
  return element('li', {}, element('div', {}, link(nameOf(entry), { product: entry.item }), id, ...marks), ...controls);
}

export function openBasket(items) {
  location.hash = addressOf({}, items);
}

export function addButton(entry, text = 'Add') {
  const { basket } = readAddress();
  if (basket.includes(String(entry.item))) return faint('In the basket');
  return button(text, () => openBasket([...basket, entry.item]), { ariaLabel: `${text}: ${nameOf(entry)}` });
}
