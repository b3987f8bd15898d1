// The views of a customer, a product and a basket. Each turns an address into elements.
import { addressWith } from './address.js';
import {
  addButton, button, columns, customerRow, dayOf, element, faint, heading, mark, nameOf, number, openBasket,
  productRow, rows, section,
} from './parts.js';
import { ask } from './server.js';

const PAGE_SIZE = 15;

export async function customer({ subject: user, page }) {
  let list, past;
  try {
    [list, past] = await Promise.all([ask('recommend', { user }), ask('history', { user })]);
  } catch (error) {
    if (error.status !== 404) throw error;
    return notFound(`No customer has the id “${user}”`);
  }
  return [heading(`Customer ${user}`), columns(recommended(list, { user }), pagedHistory(past.items, page))];
}

export async function product({ subject }) {
  const { items } = await ask('items', { items: [subject] });
  if (items.length !== 1) return notFound(`No product has the id “${subject}”`);
  const [entry] = items;
  const neighbours = await Promise.all([
    related('together', 'Bought together', { items: [entry.item] }),
    related('similar', 'Similar', { item: entry.item }),
  ]);
  const beside = [faint(`Product ${entry.item}`), entry.hidden && mark('hidden'), addButton(entry, 'Add to basket')];
  return [heading(nameOf(entry), ...beside), columns(...neighbours)];
}

export async function basket({ basket: given }) {
  if (!given.length) return emptyBasket();
  const { items, unknown } = await ask('items', { items: given });
  const history = items.map((entry) => entry.item);
  const list = await ask('recommend', { history, exclude_known: true });
  const remove = (id, name) => {
    const others = [...history, ...unknown].filter((other) => other !== id);
    return button('Remove', () => openBasket(others), { ariaLabel: `Remove: ${name}` });
  };
  const content = [
    ...items.map((entry) => productRow(entry, remove(entry.item, nameOf(entry)))),
    ...unknown.map((id) => element('li', {}, element('div', {}, `${id} `, mark('unknown')), remove(id, id))),
  ];
  return [
    heading('Basket', button('Empty the basket', () => openBasket([]))),
    columns(section('basket', 'In the basket', rows(content)), recommended(list, { history }, addButton)),
  ];
}

async function emptyBasket() {
  const [list, { users }] = await Promise.all([ask('recommend', {}), ask('search', {})]);
  return [
    heading('Basket', faint('It is empty. Add products to see what goes with them, or find a customer.')),
    columns(recommended(list, {}, addButton), section('users', 'Some customers', rows(users.map(customerRow), 'None.'))),
  ];
}

function notFound(text) {
  return [heading(text), faint('Check the spelling, or search for a part of it.')];
}

function recommended(list, owner, control) {
  const isPersonal = list.source === 'model';
  const entries = list.items.map((entry) => {
    const row = productRow(entry, control?.(entry));
    if (isPersonal) row.firstChild.append(reasons(owner, entry.item));
    return row;
  });
  const title = isPersonal ? 'Recommended' : 'Popular now';
  return section('list', title, rows(entries, 'Nothing is left to recommend under the rules.', 'ol'));
}

// They are filled in as they come. Some models cannot explain, and then the place stays empty.
function reasons(owner, item) {
  const place = element('div', { className: 'reasons' });
  ask('explain', { ...owner, item }).then(
    (answer) => place.append(...answer.reasons.map((text) => faint(text))),
    () => {},
  );
  return place;
}

// Some models cannot compare products, and their answer says so.
async function related(path, title, body) {
  try {
    const { items } = await ask(path, body);
    return section(path, title, rows(items.map((entry) => productRow(entry, addButton(entry))), 'None.'));
  } catch (error) {
    if (error.status !== 400) throw error;
    return section(path, title, faint(error.message));
  }
}

// The buttons stay in place while the rows change, so they keep the focus.
function pagedHistory(entries, page) {
  const timeOf = (entry) => Date.parse(entry.last_time) || 0;
  const newestFirst = [...entries].reverse().sort((a, b) => timeOf(b) - timeOf(a));
  const last = Math.ceil(entries.length / PAGE_SIZE);
  const list = element('ul', { className: 'rows' });
  const range = element('p', { className: 'faint', role: 'status' });
  const previous = button('Previous', () => turn(-1));
  const next = button('Next', () => turn(1));

  function turn(step) {
    page = Math.max(1, Math.min(last, page + step));
    const start = (page - 1) * PAGE_SIZE;
    const shown = newestFirst.slice(start, start + PAGE_SIZE);
    list.replaceChildren(...shown.map(pastRow));
    range.textContent = `${number(start + 1)} to ${number(start + shown.length)} of ${number(entries.length)}`;
    previous.ariaDisabled = page === 1;
    next.ariaDisabled = page === last;
    if (step) history.replaceState(null, '', addressWith('page', page > 1 && page));
  }

  turn(0);
  const pager = last > 1 && element('div', { className: 'pager' }, range, previous, next);
  return section('history', `Already has (${number(entries.length)})`, pager, list);
}

function pastRow(entry) {
  const time = entry.last_time;
  return productRow(entry, time && element('time', { className: 'faint', dateTime: time }, dayOf(time)));
}
