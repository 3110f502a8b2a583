// What the released examples stored moves over whole, and their clients and servers work with today's.
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { type Build, buildRelease, hasHistory, RELEASES, SECOND } from '../release/builds.ts'
import { chatStage } from './chat-support.ts'
import { examplePath, startWorld } from './support.ts'

const world = await startWorld()
await world.issue('alice', { roles: ['admin', 'writer'] })
await world.issue('bernadette')
await world.issue('cornelius')

describe.skipIf(!hasHistory()).each(RELEASES)('the examples of commit %s', (commit) => {
  let build: Build
  beforeAll(async () => {
    build = await buildRelease(commit)
  }, 180_000)
  const released = (name: string) => join(build.root, `examples/dist/${name}.js`)

  test.for([{}, { XSSL_PASSWORD: 'pw' }])('chat data that was kept with %j moves over whole', async (env) => {
    const { next, serve, user, stored } = chatStage(world)
    next.program = released('chat')
    const server = await serve('serve')
    const line = `join ${server.url}`
    await (await user('cornelius', `${line} --data other`)).stop()
    const bernadette = await user('bernadette', `${line} --data other`)
    next.env = env
    const alice = await user('alice', line)
    alice.type('/motd Be kind', '/add cornelius', '/remove cornelius', '/add bernadette', '/msg bernadette secret é 1')
    await alice.waitFor(/Delivered/)
    bernadette.type('/msg alice secret 2')
    await bernadette.waitFor(/Delivered/)
    alice.child.kill('SIGSTOP')
    bernadette.type('/msg alice secret 4')
    await bernadette.waitFor(/Sent to alice(: "secret 4"| #2)/)
    await server.stop('SIGKILL')
    await alice.stop('SIGKILL')

    Object.assign(next, { program: examplePath('chat'), env: { XSSL_PASSWORD: 'pw' } })
    await serve('serve', server.port)
    const moved = await user('alice', line)
    await moved.waitFor(/Be kind[\s\S]*bernadette: secret 4/)
    await bernadette.waitFor(/Delivered to alice(: "secret 4"| #2)/)
    moved.type('/grant bernadette motd', '/msg bernadette secret 5')
    await moved.waitFor(/Delivered to bernadette #2/)
    moved.type('/history bernadette', '/contacts')
    await moved.waitFor(/Contact: bernadette/)
    expect(moved.messages().slice(1)).toEqual([
      'alice #1 (delivered): secret é 1',
      'bernadette: secret 2',
      'bernadette: secret 4',
      'alice #2 (delivered): secret 5',
    ])
    expect(moved.output.stdout + bernadette.output.stdout).not.toMatch(/other keys|missing|Dropped|Contact: corn/)
    expect(bernadette.child.exitCode).toBe(null)
    expect(stored()).not.toMatch(/secret [\dÃ]|bernadette|cornelius|BEGIN PRIVATE KEY/)
  })

  test.runIf(commit === SECOND)('a protected chat profile stays locked, and passes back and forth', async () => {
    const { next, serve, user, run, stored } = chatStage(world)
    const line = `join ${(await serve('serve')).url}`
    const bernadette = await user('bernadette', `${line} --data other`)
    const history = []
    for (const [index, program] of [released('chat'), examplePath('chat'), released('chat')].entries()) {
      Object.assign(next, { program, env: { XTTPS_CHAT_PASSWORD: 'pw' } })
      const alice = await user('alice', line)
      alice.type(`/msg bernadette secret ${index}`)
      await alice.waitFor(/Delivered/)
      history.push(`alice #${index + 1} (delivered): secret ${index}`)
      alice.type('/history bernadette')
      await alice.waitFor(new RegExp(`\\(delivered\\): secret ${index}`))
      expect(alice.messages()).toEqual(history)
      await alice.stop()
      Object.assign(next, { program: examplePath('chat'), env: {} })
      expect((await run('alice', line)).stderr).toContain('Your chat data is locked')
    }
    expect(bernadette.output.stdout).not.toMatch(/other keys|missing|Dropped/)
    expect(stored()).not.toMatch(/secret \d|bernadette|BEGIN PRIVATE KEY/)
  })

  test('a message that a released client had queued goes out, through a released server', async () => {
    const { next, serve, user } = chatStage(world)
    next.program = released('chat')
    const server = await serve('serve')
    await (await user('bernadette', `join ${server.url}`)).stop()
    const alice = await user('alice', `join ${server.url}`)
    await server.stop()
    await alice.waitFor(/Offline/)
    alice.type('/msg bernadette queued')
    await alice.waitFor(/Queued/)
    await alice.stop('SIGKILL')
    await serve('serve', server.port)
    next.program = examplePath('chat')
    await user('alice', `join ${server.url} --share-host=all`)
    await (await user('bernadette', `join ${server.url}`)).waitFor(/alice: queued/)
  })

  test('files move between the two, in both directions', async () => {
    const { space, next, write, serve, run } = world.stage('files')
    write({ 'served/a': 'a', b: 'b' })
    const current = await serve('serve served')
    next.program = released('files')
    const old = await serve('serve served')
    await run('alice', `server add old ${old.url}`)
    expect(await run('alice', `push b -s ${current.url}`)).toMatchObject({ code: 0 })
    expect(await run('alice', `pull a b --to got -s ${current.url}`)).toMatchObject({ code: 0 })
    next.program = examplePath('files')
    const stderr = expect.stringMatching(
      commit === SECOND ? /^0 moved, 1 equal/ : /does not offer it.\n0 moved, 1 equal/,
    )
    expect(await run('alice', 'push b --udp -s old')).toMatchObject({ code: 0, stderr })
    expect(await run('alice', 'pull a --to again -s old')).toMatchObject({ code: 0 })
    expect(['got/a', 'got/b', 'again/a'].map((name) => space.read(name))).toEqual(['a', 'b', 'a'])
  })
})
