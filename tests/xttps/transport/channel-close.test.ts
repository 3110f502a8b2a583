import { describe, expect, test } from 'vitest'
import { acceptChannel } from 'xttps/hono'
import { startClient, startServer, until } from '../../support/endpoints.ts'

const MESSAGE = new Uint8Array(10_000)

describe.each(['ws', 'xttps'] as const)('over %s://, a busy channel closes cleanly', (scheme) => {
  async function open(serve) {
    const server = await startServer((app) => app.get('/', (c) => acceptChannel(c, serve)))
    // A small window, so that a backlog does not fit in it.
    return startClient({ limits: { window: 128 * 1024 } }).channel(server.url(scheme))
  }
  async function echo(channel) {
    for await (const message of channel) await channel.send(message)
  }
  function closeBehindBacklog(channel) {
    for (let count = 0; count < 200; count++) void channel.send(MESSAGE)
    void channel.close()
    return channel.closed
  }

  test('when its client has stopped reading, and the last messages can still be received', async () => {
    let sent = 0
    const channel = await open(async (feed) => {
      while (await feed.send(MESSAGE)) sent++
    })
    await until(() => expect(sent).toBeGreaterThan(10))
    await channel.close()
    expect(await channel.closed).toBeUndefined()
    let received = 0
    for await (const _ of channel) received++
    expect(received).toBe(sent)
  })

  test('when the server must be read before it reads on', async () => {
    expect(await closeBehindBacklog(await open(echo))).toBeUndefined()
  })

  test('when the client must be read before it reads on', async () => {
    let closed: Promise<unknown>
    await echo(await open((channel) => (closed = closeBehindBacklog(channel))))
    expect(await closed).toBeUndefined()
  })
})
