import { get } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'

const INTERVAL = 250
/** What docs/guides/gateway.md gives a readiness probe. */
const PATIENCE = 5000

/** As a kubelet asks: over a new connection each time. */
export function isUp(port, path = '/health') {
  return new Promise((resolve) => {
    const options = { host: '127.0.0.1', port, path, agent: false, signal: AbortSignal.timeout(PATIENCE) }
    get(options, (response) => resolve(response.resume().statusCode === 200)).on('error', () => resolve(false))
  })
}

/** Adds an entry to `reds` for each probe that fails. */
export async function watchHealth({ service, admin }, reds, signal) {
  while (!signal.aborted) {
    const start = Date.now()
    if (!(await isUp(admin))) reds.push({ service, start, end: Date.now() })
    await sleep(INTERVAL)
  }
}
