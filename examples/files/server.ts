import { lstat, readdir, realpath, stat } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { type Context, Hono } from 'hono'
import ipaddr from 'ipaddr.js'
import { XttpsError } from 'xttps'
import { acceptChannel, getPeer, requirePeer } from 'xttps/hono'
import { listen } from 'xttps/node'
import {
  type AddressOptions,
  type CredentialOptions,
  describe,
  loadCredentials,
  log,
  onStop,
  say,
  urlOf,
} from '../kit/cli.ts'
import { answerError } from '../kit/wire.ts'
import { except, isSafeName, locateExisting } from './paths.ts'
import { type Conversation, converse, MAX_ENTRIES, type Observer } from './transfer/protocol.ts'
import { receiveFiles } from './transfer/receiver.ts'
import { sendFiles } from './transfer/sender.ts'
import { select } from './transfer/sources.ts'

export interface ServerOptions extends AddressOptions, CredentialOptions {
  allow?: string[]
}

export interface ShareOptions {
  read: string[]
  write: string[]
  maxSize: number
}

/** With `limits.streams`, this bounds the transfers that one person can run at once. */
const LIMITS = { sessionsPerIdentity: 16, streams: 4 }

export async function fileRoutes(directory: string, { read, write, maxSize }: ShareOptions): Promise<Hono> {
  const root = await realpath(directory).catch(except('ENOENT'))
  if (!root || !(await stat(root)).isDirectory()) throw new XttpsError('NOT_FOUND', `${directory} is not a folder.`)
  const app = new Hono()

  app.get('/ls', requirePeer({ role: read }), async (c) => {
    const { location, stats } = await locateExisting(root, c.req.query('path') ?? '')
    const names = stats.isFile() ? [''] : (await readdir(location)).filter(isSafeName).sort()
    if (names.length > MAX_ENTRIES) throw new XttpsError('LIMIT_EXCEEDED', `The folder has over ${MAX_ENTRIES} names.`)
    const listing = []
    for (const item of names.map((name) => join(location, name))) {
      const found = await lstat(item).catch(except('ENOENT'))
      if (!found?.isFile() && !found?.isDirectory()) continue
      const modified = found.mtime.toISOString()
      listing.push({ name: basename(item), folder: found.isDirectory(), size: found.size, modified })
    }
    return c.json(listing)
  })

  app.get('/pull', requirePeer({ role: read }), (c) =>
    transfer(c, 'pulled', async (talk, observer) => {
      const tops = (c.req.queries('path') ?? []).map(async (path) => ({
        location: (await locateExisting(root, path)).location,
        path: basename(path),
      }))
      await sendFiles(talk, await select(await Promise.all(tops)), observer)
    }),
  )

  app.get('/push', requirePeer({ role: write }), (c) => {
    const destination = { root, maxSize, folder: c.req.query('to'), replace: c.req.query('force') === 'true' }
    return transfer(c, 'pushed', (talk, observer) => receiveFiles(talk, { ...destination, observer }))
  })
  return app
}

function transfer(c: Context, verb: string, work: (talk: Conversation, observer: Observer) => Promise<void>): Response {
  const { subject } = getPeer(c)
  const observer: Observer = { finished: ({ path, size }) => log(`${subject} ${verb} ${path} (${size} bytes)`) }
  return acceptChannel(c, (channel) =>
    converse(channel, (talk) => work(talk, observer)).catch((error) => log(`${subject} failed: ${describe(error)}`)),
  )
}

function allowList(typed: string[]): (address: string | undefined) => boolean {
  const ranges = typed.map((range) => {
    const cidr = range.includes('/') ? range : `${range}/${range.includes(':') ? 128 : 32}`
    // The library would read "10.1" as 10.0.0.1, and "010" as octal.
    if (ipaddr.IPv4.isValidCIDRFourPartDecimal(cidr) || ipaddr.IPv6.isValidCIDR(cidr)) return ipaddr.parseCIDR(cidr)
    throw new XttpsError('INVALID_ARGUMENT', `"${range}" is not an address, or a range like 10.0.0.0/8.`)
  })
  return (address) => !!address && ipaddr.subnetMatch(ipaddr.process(address), { allowed: ranges }) === 'allowed'
}

export async function serveRoutes(what: string, routes: Hono[], options: ServerOptions): Promise<void> {
  const allowed = options.allow && allowList(options.allow)
  const app = new Hono().onError(answerError)
  for (const part of routes) app.route('/', part)
  const server = await listen({
    app,
    ...(await loadCredentials(options)),
    hostname: options.host,
    port: options.port,
    limits: LIMITS,
    onHandshake: ({ remoteAddress }) => !allowed || allowed(remoteAddress),
    onRefusal: ({ remoteAddress, error }) => log(`Refused ${remoteAddress}: ${describe(error)}`),
  })
  onStop(() => server.close())
  say(`Serving ${what} on ${urlOf(options.host, server.port)}`)
}
