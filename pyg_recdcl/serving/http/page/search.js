// What a search finds. It takes the place of the open view until the search box is emptied.
import { addressOf } from './address.js';
import { addButton, button, columns, customerRow, element, faint, heading, number, productRow, section } from './parts.js';
import { ask } from './server.js';

const AT_ONCE = 20;
const KINDS = {
  users: { title: 'Customers', row: customerRow },
  items: { title: 'Products', row: (entry) => productRow(entry, addButton(entry)) },
};

export async function search({ subject: text }) {
  const found = await ask('search', { text, k: AT_ONCE });
  const total = found.num_users + found.num_items;
  if (!total) {
    return [heading(`Nothing matches “${text}”`), faint('Check the spelling, or type less. Hidden products are not found.')];
  }
  const kinds = Object.keys(KINDS).filter((kind) => found[kind].length);
  kinds.sort((a, b) => found[b][0].exact - found[a][0].exact);
  const title = `${number(total)} ${total === 1 ? 'match' : 'matches'} for “${text}”`;
  return [heading(title), columns(...kinds.map((kind) => matches(kind, text, found)))];
}

// The address of the only exact match, or else of the only match, if there is one.
export async function onlyMatch(text) {
  const { users, items } = await ask('search', { text });
  const all = [...users, ...items];
  const exact = all.filter((entry) => entry.exact);
  const [best, ...others] = exact.length ? exact : all;
  if (!best || others.length) return null;
  return addressOf('user' in best ? { customer: best.user } : { product: best.item });
}

function matches(kind, text, first) {
  const list = element('ul', { className: 'rows' });
  const count = faint();
  const more = button('Show more', showMore);

  function append(found) {
    const total = found[`num_${kind}`];
    list.append(...found[kind].map(KINDS[kind].row));
    count.textContent = `${number(list.children.length)} of ${number(total)}`;
    more.hidden = list.children.length >= total;
  }

  async function showMore() {
    const start = list.children.length;
    try {
      const found = await ask('search', { text, start, k: AT_ONCE });
      if (start !== list.children.length) return; // An earlier press has brought these.
      append(found);
      list.children[start]?.querySelector('a').focus();
    } catch (error) {
      count.textContent = error.message;
    }
  }

  append(first);
  return section(kind, KINDS[kind].title, count, list, more);
}
