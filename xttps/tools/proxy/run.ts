import { metricsInvitation } from '../../../xssl/terminal/admin-port.ts'
import { listenOn } from '../../../xssl/terminal/listen.ts'
import { warn } from '../../../xssl/terminal/output.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { createClient } from '../../client/client.ts'
import { type WarningHook, warner } from '../../transport/warnings.ts'
import { readTarget } from '../endpoint.ts'
import { watchEnding } from '../gateway/ending.ts'
import { createLog, errorFields } from '../gateway/events.ts'
import { drainer } from '../gateway/http-server.ts'
import { type Gateway, runGateway } from '../gateway/life-cycle.ts'
import { endpointLimits } from '../gateway/limits.ts'
import { prefixOf } from '../gateway/paths.ts'
import { OpenSockets } from '../gateway/sockets.ts'
import { isLoopback } from './browser-guard.ts'
import type { ProxyFlags } from './flags.ts'
import { httpServer } from './http.ts'
import { Monitor } from './monitor.ts'
import { tcpServer } from './tcp.ts'

/** A name or address as a Host header spells it, without a port. */
function hostOf(given: string): string {
  const url = `http://${/:.*:/.test(given) && !given.startsWith('[') ? `[${given}]` : given}`
  if (!URL.canParse(url)) throw usageError(`"${given}" is not a host name or an address.`)
  return new URL(url).hostname
}

export function runProxy(url: string, flags: ProxyFlags): Promise<void> {
  const monitor = new Monitor(createLog(flags))
  return runGateway(flags, monitor.log, (gateway) => proxy(url, flags, gateway, monitor))
}

async function proxy(url: string, flags: ProxyFlags, gateway: Gateway, monitor: Monitor): Promise<void> {
  const target = readTarget(url)
  const prefix = prefixOf(new URL(target.href))
  if (flags.tcp && prefix) throw usageError(`With --tcp the server alone chooses the service, so leave out ${prefix}.`)
  const allowedHosts = (flags.allowHost ?? []).map(hostOf)
  if (!isLoopback(hostOf(flags.host))) {
    const risk = `Whoever can reach ${flags.host} will act with this identity, over plain ${flags.tcp ? 'TCP' : 'HTTP'}.`
    if (allowedHosts.length === 0) throw usageError(`${risk} If you mean that, name the proxy with --allow-host.`)
    warn(risk)
  }

  const { log, credentials, withdrawal } = gateway
  const endpoint = await credentials.open()
  const onWarning: WarningHook = (warning) => log('warning', errorFields(warning))
  const limits = { ...endpointLimits(flags), queueTimeout: flags.queueTimeout }
  const options = { ...endpoint, limits, group: flags.group, carrier: flags.carrier, onWarning }
  const expiryMonitor = watchEnding(endpoint, onWarning)
  const client = createClient({ ...options, decompress: false })
  const channels = createClient(options)
  const route = { client, channels, target, prefix, allowedHosts, log }
  const sockets = new OpenSockets()
  const http = flags.tcp ? undefined : httpServer(route, sockets, flags)
  const server = http ?? tcpServer(route, sockets, flags)
  const drain = http ? drainer(http, withdrawal) : async (): Promise<unknown> => server.close()
  try {
    const address = await listenOn(server, flags)
    await gateway.openAdminPort((fault) => monitor.rooms(endpoint, route, warner(onWarning), fault), metricsInvitation)
    await gateway.serveUntilStopped({ url: `${http ? 'http' : 'tcp'}://${address}`, upstream: target.origin + prefix })
  } finally {
    await Promise.all([drain(flags.grace), sockets.drain(flags.grace)])
    expiryMonitor?.stop()
    await Promise.all([client, channels].map((each) => each.close({ timeout: 1000 })))
  }
}
