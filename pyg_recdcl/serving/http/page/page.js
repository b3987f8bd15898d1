// Ids and titles are users' text, so they reach the page only as textContent.
const MOST_SHOWN = 200;
const state = { user: null, basket: [] };
const latest = { search: 0, show: 0 }; // A slow answer must not replace a newer one.
const byId = (id) => document.getElementById(id);
const nameOf = (entry) => entry.title || String(entry.item);

async function ask(path, body) {
  // An address with a password in it cannot be fetched from.
  const address = new URL(path, location.origin + location.pathname);
  const response = await fetch(address, { method: 'POST', body: JSON.stringify(body) });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function button(text, action) {
  return Object.assign(element('button', '', text), { type: 'button', onclick: action });
}

function row(entry, ...controls) {
  const name = element('div', 'name', nameOf(entry));
  name.title = entry.item;
  return element('li', '', element('div', '', name, element('div', 'faint')), ...controls);
}

function change(update) {
  Object.assign(state, update);
  show().catch(complain);
}

function add(entry) {
  const others = state.basket.filter((other) => String(other.item) !== String(entry.item));
  change({ basket: [entry, ...others] });
}

function complain(error) {
  byId('problem').textContent = error.message;
}

async function search() {
  const turn = ++latest.search;
  const found = await ask('search', { text: byId('search').value });
  if (turn !== latest.search) return;
  const chips = (entries, make) =>
    entries.length ? entries.map((entry) => element('li', '', make(entry))) : [element('li', 'faint', 'None')];
  byId('users').replaceChildren(
    ...chips(found.users, ({ user }) => button(user, () => change({ user, basket: [] }))),
  );
  byId('items').replaceChildren(
    ...chips(found.items, (entry) => Object.assign(button(nameOf(entry), () => add(entry)), { title: nameOf(entry) })),
  );
}

async function show() {
  const turn = ++latest.show;
  const { user, basket } = state;
  const history = basket.length ? basket.map((entry) => entry.item) : null;
  const [list, past] = await Promise.all([
    ask('recommend', { user, history }),
    user === null ? { items: [] } : ask('history', { user }),
  ]);
  if (turn !== latest.show) return;
  const isEmpty = user === null && !basket.length;
  byId('problem').textContent = '';
  byId('who').textContent = user === null ? 'Basket' : `What ${user} has (${past.items.length})`;
  byId('what').textContent = list.source === 'popular' ? 'Popular now' : 'Recommended';
  byId('hint').hidden = !isEmpty;
  byId('clear').hidden = isEmpty;
  const remove = (entry) => change({ basket: basket.filter((other) => other !== entry) });
  byId('basket').replaceChildren(...basket.map((entry) => row(entry, button('Remove', () => remove(entry)))));
  byId('history').replaceChildren(...past.items.slice(-MOST_SHOWN).reverse().map((entry) => row(entry)));
  const rows = list.items.map((entry) => row(entry, button('Add', () => add(entry))));
  byId('list').replaceChildren(...rows);
  if (user !== null && !basket.length) {
    list.items.forEach((entry, at) => explain(user, entry, rows[at].querySelector('.faint')));
  }
}

async function explain(user, { item }, place) {
  // Some models cannot explain, and then the line stays empty.
  const { parts } = await ask('explain', { user, item }).catch(() => ({ parts: [] }));
  const ofKind = (source) =>
    parts
      .filter((part) => part.source === source && part.contribution > 0)
      .sort((a, b) => b.contribution - a.contribution);
  const reasons = [...ofKind('item').slice(0, 2), ...ofKind('signal').slice(0, 1)];
  place.textContent = reasons.map((part) => part.reason).join(' · ');
}

byId('search').oninput = () => search().catch(complain);
byId('clear').onclick = () => change({ user: null, basket: [] });
search().catch(complain);
change({});
