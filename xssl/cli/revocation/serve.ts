import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { Hono } from 'hono'
import { serviceAndMetrics } from '../../authority/service/app.ts'
import { currentWarnings } from '../../authority/service/health.ts'
import { coreOf } from '../../authority/state/core.ts'
import type { Authority } from '../../authority/types.ts'
import { steadyClock } from '../../runtime/clock.ts'
import { DAY } from '../../runtime/durations.ts'
import { every, FOREGROUND, later } from '../../runtime/timers.ts'
import { type LocalServer, metricsInvitation, openAdminPort } from '../../terminal/admin-port.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { runDaemon, type UntilStopped } from '../../terminal/daemon.ts'
import { type AdminFlags, refuseFlags } from '../../terminal/flags.ts'
import { listenOn } from '../../terminal/listen.ts'
import { print, printJson, styled, warn } from '../../terminal/output.ts'
import { describeError } from '../../terminal/run.ts'
import { Withdrawal } from '../../terminal/withdrawal.ts'
import { eventLog } from '../audit/log.ts'
import type { IdentityFlags } from '../operators/identity.ts'
import { clientIn } from './client-header.ts'

interface ServeOptions extends AuthorityOptions, AdminFlags, IdentityFlags {
  port?: number
  host: string
  clientHeader?: string
}

const DEFAULT_PORT = 8700
/** How long requests under way may take to finish once the service is told to stop. */
const DRAIN_TIME = 3000
const LOOK_INTERVAL = 60_000

export function serve(options: ServeOptions): Promise<void> {
  if (options.identity === undefined) refuseFlags(options, ['identityPasswordFile'], 'needs --identity FILE')
  return runDaemon(
    (untilStopped) => withAuthority(options, (authority) => runService(authority, options, untilStopped)),
    new Withdrawal(options).delay + DRAIN_TIME,
  )
}

async function runService(authority: Authority, options: ServeOptions, untilStopped: UntilStopped): Promise<void> {
  await authority.unlock()
  const { name, url } = await authority.status()
  const published = url === undefined ? undefined : new URL(url)
  const withdrawal = new Withdrawal(options)
  const { service, metrics, isHealthy } = serviceAndMetrics(authority, {
    onError: (error) => warn(describeError(error)),
    client: options.clientHeader === undefined ? undefined : clientIn(options.clientHeader),
    publicMetrics: options.adminPort === undefined,
    isStopping: () => withdrawal.begun,
  })
  const tunnel =
    options.identity === undefined
      ? undefined
      : await (await import('../operators/serve.ts')).takeRemoteOperations(
          authority,
          service,
          options.identity,
          options,
        )
  // A proxy may or may not strip the path of the published URL, so both spellings are served.
  const app = new Hono().route('/', service)
  if (published && published.pathname !== '/') app.route(published.pathname, service)

  const server = createServer(getRequestListener(app.fetch))
  tunnel?.attach(server)
  const events = await eventLog(authority, options)
  const remind = reminder(authority)
  const stopReminding = every(LOOK_INTERVAL, remind, FOREGROUND)
  let admin: LocalServer | undefined
  try {
    await remind()
    admin = await openAdminPort(options, withdrawal, () => ({ metrics, isHealthy }), metricsInvitation)
    const port = options.port ?? Number(published?.port || DEFAULT_PORT)
    const address = `http://${await listenOn(server, { host: options.host, port })}`
    const stopped = untilStopped()
    if (options.json) printJson({ name, url: address, admin: admin?.url }, { compact: true })
    else print('Serving ', styled('bold', name), ` on ${address}`)
    events.start()
    await stopped
    await withdrawal.begin()
  } finally {
    stopReminding()
    admin?.close()
    service.close()
    void tunnel?.close(DRAIN_TIME)
  }
  later(DRAIN_TIME, () => server.closeAllConnections())
  await new Promise((resolve) => server.close(resolve))
  await events.stop()
}

/** A service runs for years, and an issuer's expiry draws near in the meantime. Each warning is repeated once a day. */
function reminder(authority: Authority): () => Promise<void> {
  let toldAt = new Map<string, number>()
  return async () => {
    const warnings = await currentWarnings(coreOf(authority)).catch((error) => [describeError(error)])
    const now = steadyClock()
    toldAt = new Map([...toldAt].filter(([warning, at]) => warnings.includes(warning) && now - at < DAY))
    for (const warning of warnings.filter((each) => !toldAt.has(each))) {
      toldAt.set(warning, now)
      warn(warning)
    }
  }
}
