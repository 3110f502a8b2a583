import { describe, expect, test } from 'vitest'
import { hasHistory, RELEASES } from './builds.ts'
import { useRelease } from './stage.ts'

describe.skipIf(!hasHistory()).each(RELEASES)('the audit trail beside commit %s', (commit) => {
  const stage = useRelease(commit)

  test("tokens and backups pass both ways, and the trail tells only today's part", async () => {
    const { space, run, json, serve } = await stage('released')
    const told = async (flags = '') =>
      (await json('today', `xssl audit${flags}`)).map(({ action, actor }) => `${action} by ${actor.kind}`)
    await run('released', 'xssl backup old.backup')
    for (const [maker, server] of [
      ['today', 'released'],
      ['released', 'today'],
    ] as const) {
      space.write('token', await run(maker, `xssl token of-${maker}`))
      const service = await serve(server)
      await run('today', 'xssl enroll --token-file token')
      await service.stop()
    }
    expect(await told()).toEqual(['token by local', 'enroll by token'])
    expect(await run('today', 'xssl audit')).toContain('token of an earlier release')

    await run('today', 'xssl restore old.backup --ca from-old')
    expect(await told(' --ca from-old')).toEqual(['restore by local'])
    await run('today', 'xssl backup new.backup')
    await run('released', 'xssl restore new.backup --ca from-new')
    expect(await run('released', 'xssl list --ca from-new')).toContain('of-released')
  })
})
