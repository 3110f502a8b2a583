// The sender is the server of an inner XTTPS session, whose records travel through the relay.
import { Hono } from 'hono'
import { type Channel, XttpsError } from 'xttps'
import { acceptChannel, getSession, xttps } from 'xttps/hono'
import { type Credentials, note, say } from '../../kit/cli.ts'
import { progress } from '../progress.ts'
import { chooseFiles, type RemoteOptions, withRemote } from '../remote.ts'
import { converse } from '../transfer/protocol.ts'
import { sendFiles } from '../transfer/sender.ts'
import { checkProof, createCode, prove, secretOf } from './code.ts'
import { explainAbort, explainRelay } from './failures.ts'
import { linkOver } from './link.ts'

export async function send(paths: string[], options: RemoteOptions & { set?: string[]; for?: string }): Promise<void> {
  const selection = await chooseFiles(paths, options.set)
  const code = createCode()
  const secret = secretOf(code)

  await withRemote(options, async ({ client, url, credentials }) => {
    const outer = await client.channel(`${url}/relay/${secret.slot}/send`).catch(explainRelay(`${url} is not a relay.`))
    note(`On the other machine, run: files receive ${code} --server ${url}`)
    say(code)
    if ((await outer.receive()) === undefined) throw new XttpsError('TIMEOUT', 'The code expired unused. Send again.')

    await serveOnce(outer, credentials, (channel, token) =>
      converse(channel, async (talk) => {
        // A certificate is not enough, for the relay has one too. Not even a file's name is told before this.
        checkProof((await talk.expect('proof')).mac, prove(secret, 'receiver', token), talk.peer)
        if (options.for !== undefined && talk.peer !== options.for.normalize()) {
          throw new XttpsError('PEER_FORBIDDEN', `The files are not meant for "${talk.peer}".`)
        }
        await talk.send({ type: 'proof', mac: prove(secret, 'sender', token) })
        note(`Offering to ${talk.peer} (key ${channel.peer?.identityHash.slice(0, 16)}).`)
        await sendFiles(talk, selection, progress())
      }),
    ).catch(explainAbort)
  })
}

/** Runs `work` on the first channel that the peer opens. */
async function serveOnce(
  outer: Channel,
  credentials: Credentials,
  work: (channel: Channel, token: string) => Promise<void>,
): Promise<void> {
  let working: Promise<void> | undefined
  let refusal: XttpsError | undefined
  const app = new Hono()
  const tunnel = xttps({ app, ...credentials, anyHost: true, onRefusal: ({ error }) => (refusal ??= error) })
  app.use(tunnel).get('/transfer', (c) =>
    acceptChannel(c, async (channel) => {
      working ??= work(channel, getSession(c).token)
      await working.catch(() => undefined)
      await tunnel.close()
    }),
  )
  await tunnel.accept(linkOver(outer))
  await outer.closed
  await tunnel.close({ timeout: 0 })
  if (!working) throw refusal ?? new XttpsError('CONNECTION_FAILED', 'The receiver left before it saw the offer.')
  await working
}
