// The model's age, its warnings and the rules in force.
import { byId, dayOf, element, link, nameOf, number } from './parts.js';
import { ask } from './server.js';

const MOST_NAMED = 5;
const percent = (share) => `${Number((100 * share).toFixed(1))}%`;

export function showHealth(health) {
  const facts = [
    health.data_until && `Data until ${dayOf(health.data_until)}`,
    health.trained_at && `Trained ${ago(health.trained_at)}`,
    health.updated_at && `Updated ${ago(health.updated_at)}`,
  ];
  const warnings = [health.warning, health.stale && 'The saved model cannot be loaded, so an earlier copy answers.'];
  say('age', facts.filter(Boolean).join(' · '));
  byId('age').title = `Version ${health.version}`;
  say('warning', warnings.filter(Boolean).join(' '));
}

// A screen reader would read out the same text again each time that it is set.
export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export async function showRules() {
  const rules = await ask('rules');
  const promoted = rules.promote === 'new' ? 'new products' : [rules.promote].flat().join(' and ');
  const share = rules.promote_share ? `, in ${percent(rules.promote_share)} of each list` : '';
  const sentences = [
    rules.deny && ['Hidden: ', ...(await named(rules.deny))],
    rules.allow && ['Only these products: ', ...(await named(rules.allow))],
    ...(rules.where ?? []).map((condition) => `Only where ${condition}`),
    ...Object.entries(rules.max_per ?? {}).map(([column, most]) => `At most ${most} per ${column}`),
    rules.variety && `Variety ${rules.variety}`,
    rules.popularity && `Best-sellers ${rules.popularity > 0 ? 'favoured' : 'held back'} by ${Math.abs(rules.popularity)}`,
    'exclude_known' in rules && `A customer's own products are ${rules.exclude_known ? 'left out' : 'listed too'}`,
    rules.promote && `Promoted: ${promoted}${share}`,
  ].filter(Boolean);
  const chips = (sentences.length ? sentences : ['None']).map((parts) => element('li', {}, ...[parts].flat()));
  byId('rules').replaceChildren(...chips);
}

async function named(entries) {
  if (!entries.length) return ['none'];
  const { items, unknown } = await ask('items', { items: entries.slice(0, MOST_NAMED) });
  const names = [
    ...items.map((entry) => link(nameOf(entry) + (entry.title && ` (${entry.item})`), { product: entry.item })),
    ...unknown.map((entry) => `${entry} (no such product yet)`),
  ];
  const more = entries.length > MOST_NAMED && ` and ${number(entries.length - MOST_NAMED)} more`;
  return [...names.flatMap((name) => [', ', name]).slice(1), more];
}

function ago(time) {
  const minutes = Math.max(0, (Date.now() - Date.parse(time)) / 60_000);
  if (minutes < 1) return 'just now';
  const [size, unit] = minutes < 60 ? [1, 'minute'] : minutes < 1440 ? [60, 'hour'] : [1440, 'day'];
  return new Intl.RelativeTimeFormat('en').format(-Math.floor(minutes / size), unit);
}
