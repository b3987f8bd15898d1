// The address holds all that the page shows, as in #customer=17850&basket=POST&basket=DOT.
// What follows # is never sent, so no id reaches the log of a proxy.
const VIEWS = ['search', 'customer', 'product'];

const fields = () => new URLSearchParams(location.hash.slice(1));

export function readAddress() {
  const given = fields();
  const view = VIEWS.find((name) => given.get(name)) ?? 'basket';
  return {
    view,
    subject: view === 'basket' ? '' : given.get(view),
    basket: [...new Set(given.getAll('basket').filter(Boolean))],
    page: Math.max(1, parseInt(given.get('page'), 10) || 1),
  };
}

// The address of a view, such as { product: 'POST' }. The basket goes along to every view.
export function addressOf(view, basket = readAddress().basket) {
  return `#${new URLSearchParams([...Object.entries(view), ...basket.map((item) => ['basket', item])])}`;
}

// The present address with one field changed. An empty value removes the field.
export function addressWith(name, value) {
  const changed = fields();
  if (value) changed.set(name, value);
  else changed.delete(name);
  return `#${changed}`;
}
