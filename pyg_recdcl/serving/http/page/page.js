// Ids, titles and rules are users' text, so they reach the page only as textContent.
const MOST_SHOWN = 200;
const MOST_NAMED = 5;
const NEIGHBOURS = 5;
const state = { user: null, basket: [] };
const latest = { search: 0, show: 0, neighbours: 0 }; // A slow answer must not replace a newer one.
const byId = (id) => document.getElementById(id);
const nameOf = (entry) => entry.title || String(entry.item);
const dayOf = (time) => new Date(time).toLocaleDateString('en-GB', { dateStyle: 'medium', timeZone: 'UTC' });
const percent = (share) => `${Number((100 * share).toFixed(1))}%`;

async function ask(path, body) {
  // An address with a password in it cannot be fetched from.
  const address = new URL(path, location.origin + location.pathname);
  const response = await fetch(address, body && { method: 'POST', body: JSON.stringify(body) });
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
  const name = button(nameOf(entry), async () => {
    await showNeighbours(entry);
    byId('item').scrollIntoView({ block: 'nearest' });
  });
  Object.assign(name, { className: 'name', title: entry.item });
  const mark = entry.promoted ? [element('span', 'promoted', entry.reason || 'promoted')] : [];
  return element('li', '', element('div', '', name, ...mark, element('div', 'faint reason')), ...controls);
}

function pastRow(entry) {
  if (!entry.last_time) return row(entry);
  return row(entry, Object.assign(element('time', 'faint', dayOf(entry.last_time)), { dateTime: entry.last_time }));
}

function newestFirst(entries) {
  const timeOf = (entry) => Date.parse(entry.last_time) || 0;
  return [...entries].reverse().sort((a, b) => timeOf(b) - timeOf(a));
}

function change(update) {
  Object.assign(state, update);
  show().catch(complain);
  showModel().catch(complain);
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
  byId('history').replaceChildren(...newestFirst(past.items).slice(0, MOST_SHOWN).map(pastRow));
  const rows = list.items.map((entry) => row(entry, button('Add', () => add(entry))));
  byId('list').replaceChildren(...rows);
  if (user !== null && !basket.length) {
    list.items.forEach((entry, at) => explain(user, entry, rows[at].querySelector('.reason')));
  }
  await showNeighbours(basket[0] ?? list.items[0]);
}

async function showNeighbours(entry) {
  const turn = ++latest.neighbours;
  byId('neighbours').hidden = !entry;
  if (!entry) return;
  // Some models cannot compare items, and their answer says so.
  const rowsOf = (path, body) =>
    ask(path, { ...body, k: NEIGHBOURS }).then(
      ({ items }) => (items.length ? items.map((other) => row(other)) : [element('li', 'faint', 'None')]),
      (error) => [element('li', 'faint', error.message)],
    );
  const [similar, together] = await Promise.all([
    rowsOf('similar', { item: entry.item }),
    rowsOf('together', { items: [entry.item] }),
  ]);
  if (turn !== latest.neighbours) return;
  byId('item').textContent = nameOf(entry);
  byId('similar').replaceChildren(...similar);
  byId('together').replaceChildren(...together);
}

async function showModel() {
  const [health, rules] = await Promise.all([ask('health'), ask('rules')]);
  const facts = [
    health.data_until && `Data until ${dayOf(health.data_until)}`,
    health.trained_at && `Trained ${ago(health.trained_at)}`,
    health.updated_at && `Updated ${ago(health.updated_at)}`,
  ];
  const warnings = [health.warning, health.stale && 'The saved model cannot be loaded, so an earlier copy answers.'];
  byId('age').textContent = facts.filter(Boolean).join(' · ');
  byId('age').title = `Version ${health.version}`;
  byId('warning').textContent = warnings.filter(Boolean).join(' ');
  const sentences = rulesInWords(rules);
  byId('rules').replaceChildren(...(sentences.length ? sentences : ['None']).map((text) => element('li', '', text)));
}

function ago(time) {
  const minutes = Math.max(0, (Date.now() - Date.parse(time)) / 60_000);
  if (minutes < 1) return 'just now';
  const [size, unit] = minutes < 60 ? [1, 'minute'] : minutes < 1440 ? [60, 'hour'] : [1440, 'day'];
  return new Intl.RelativeTimeFormat('en').format(-Math.floor(minutes / size), unit);
}

function rulesInWords(rules) {
  const some = (ids) =>
    ids.slice(0, MOST_NAMED).join(', ') + (ids.length > MOST_NAMED ? ` and ${ids.length - MOST_NAMED} more` : '');
  const promoted = rules.promote === 'new' ? 'new items' : [rules.promote].flat().join(' and ');
  const share = rules.promote_share ? `, in ${percent(rules.promote_share)} of each list` : '';
  return [
    rules.deny && `Hidden: ${some(rules.deny)}`,
    rules.allow && `Only these items: ${some(rules.allow) || 'none'}`,
    ...(rules.where ?? []).map((condition) => `Only where ${condition}`),
    ...Object.entries(rules.max_per ?? {}).map(([column, most]) => `At most ${most} per ${column}`),
    rules.variety && `Variety ${rules.variety}`,
    rules.popularity && `Best-sellers ${rules.popularity > 0 ? 'favoured' : 'held back'} by ${Math.abs(rules.popularity)}`,
    'exclude_known' in rules && `A customer's own items are ${rules.exclude_known ? 'left out' : 'listed too'}`,
    rules.promote && `Promoted: ${promoted}${share}`,
  ].filter(Boolean);
}

async function explain(user, { item }, place) {
  // Some models cannot explain, and then the line stays empty.
  const { parts } = await ask('explain', { user, item }).catch(() => ({ parts: [] }));
  // Each source's largest part comes first.
  const best = ['item', 'signal'].map((source) => parts.find((part) => part.source === source));
  const helping = best.filter((part) => part?.contribution > 0);
  place.replaceChildren(...helping.map((part) => element('div', '', part.reason)));
}

byId('search').oninput = () => search().catch(complain);
byId('clear').onclick = () => change({ user: null, basket: [] });
search().catch(complain);
change({});
