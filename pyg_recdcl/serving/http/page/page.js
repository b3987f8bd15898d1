// Shows the view that the address names, and shows it anew when the model or the rules change.
import { addressOf, addressWith, readAddress } from './address.js';
import { button, byId, faint, heading } from './parts.js';
import { onlyMatch, search } from './search.js';
import { ask, LOST } from './server.js';
import { say, showHealth, showRules } from './status.js';
import { basket, customer, product } from './views.js';

const VIEWS = { search, customer, product, basket };
const MS_BETWEEN_LOOKS = 2000;
const main = byId('view');
const box = byId('search');
let latest = 0; // A slow answer must not replace a newer one.
let shown = {}; // The address of the view that is on the page.
let served = null; // Tells apart the models and the rules. It is null after a lost connection.

async function show({ takesFocus = false } = {}) {
  const turn = ++latest;
  const address = readAddress();
  const isSearch = address.view === 'search';
  const isSame = address.view === shown.view && (isSearch || address.subject === shown.subject);
  shown = address;
  updateLinks(address);
  main.ariaBusy = true;
  if (!isSame) main.replaceChildren(faint('Loading…'));
  const content = await VIEWS[address.view](address).catch(failure);
  if (turn !== latest) return;
  const focused = main.contains(document.activeElement) && identity(document.activeElement);
  main.replaceChildren(...content);
  main.ariaBusy = false;
  const title = main.querySelector('h2');
  document.title = `${title.textContent} · Recommendations`;
  say('announcement', isSearch ? title.textContent : '');
  const again = [...main.querySelectorAll('a, button')].find((control) => identity(control) === focused);
  if (again || focused || (takesFocus && document.activeElement !== box)) (again ?? title).focus({ preventScroll: true });
  if (takesFocus && !isSame) scrollTo(0, 0);
}

// What tells a control from the others, also after the view is built anew.
function identity(control) {
  const target = new URLSearchParams(control.hash?.slice(1));
  target.delete('basket');
  return [control.closest('section')?.id, control.ariaLabel ?? control.textContent, target].join('\n');
}

function failure(error) {
  if (!error.status) served = null;
  const retry = button('Try again', () => show({ takesFocus: true }));
  return [heading('This could not be loaded', retry), faint(error.message)];
}

// The links outside the view carry the basket too.
function updateLinks(address) {
  const size = address.basket.length;
  Object.assign(byId('to-basket'), { href: addressOf({}), textContent: size ? `Basket (${size})` : 'Basket' });
  for (const link of byId('rules').querySelectorAll('a')) {
    link.href = addressOf({ product: new URLSearchParams(link.hash.slice(1)).get('product') });
  }
}

function fillSearchBox() {
  const { view, subject } = readAddress();
  box.value = view === 'search' ? subject : '';
}

async function followServer() {
  if (document.hidden && served) return;
  try {
    const health = await ask('health');
    showHealth(health);
    const now = JSON.stringify([health.version, health.loaded, health.rules_at]);
    if (now !== served) {
      served = now;
      await Promise.all([showRules(), show()]);
    }
    say('offline', '');
  } catch (error) {
    served = null;
    say('offline', error.status ? error.message : `${LOST} What you see may be out of date. The page keeps trying.`);
  }
}

box.oninput = () => {
  // A search is one step for the Back button, however many letters it has.
  const isOpen = readAddress().view === 'search';
  history[isOpen ? 'replaceState' : 'pushState'](null, '', addressWith('search', box.value.trim()));
  show();
};

byId('finder').onsubmit = async (event) => {
  event.preventDefault();
  const text = box.value.trim();
  const address = text && (await onlyMatch(text).catch(() => null));
  if (!text || text !== box.value.trim()) return;
  if (address) location.replace(address);
  else await show().then(() => main.querySelector('a')?.focus());
};

// The second click of a double click would hit whatever the first one has brought there.
main.addEventListener('click', (event) => {
  if (event.detail < 2 || event.target.closest('.pager')) return;
  event.preventDefault();
  event.stopPropagation();
}, { capture: true });

addEventListener('hashchange', () => {
  fillSearchBox();
  box.blur(); // This also closes a phone's keyboard.
  show({ takesFocus: true });
});
for (const name of ['online', 'offline', 'visibilitychange']) addEventListener(name, followServer);

fillSearchBox();
for (;;) {
  await followServer();
  await new Promise((wake) => setTimeout(wake, MS_BETWEEN_LOOKS));
}
