// Requests to the server. None of them changes anything there.
const TIMEOUT_MS = 20_000;

export const LOST = 'The connection to the server is lost.';

// An error has the answer's `status`, or none if no answer of ours came.
export async function ask(path, body) {
  // An address with a password in it cannot be fetched from.
  const address = new URL(path, location.origin + location.pathname);
  const request = body && { method: 'POST', body: JSON.stringify(body) };
  let response, answer;
  try {
    response = await fetch(address, { ...request, signal: AbortSignal.timeout(TIMEOUT_MS) });
    answer = await response.json();
  } catch {
    throw new Error(LOST);
  }
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}
