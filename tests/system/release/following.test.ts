// Followers beside a released authority, which signs no statements.
import { describe, expect, test } from 'vitest'
import { hasHistory, RELEASES } from './builds.ts'
import { useRelease } from './stage.ts'

describe.skipIf(!hasHistory()).each(RELEASES)('commit %s', (commit) => {
  const stage = useRelease(commit)

  test('a rotation by the release is warned of, and is followed once it is announced', async () => {
    const { space, start, run, serve } = await stage('released')
    const said = async (line: string) => (await start('today', line).done).stderr
    const service = await serve('released')
    space.write('token', await run('released', 'xssl token web'))
    await run('released', 'xssl enroll --token-file token')
    expect(await said('xssl renew web.id.json')).toBe('')
    // Its roots may name no former ones, and are then told apart by their dates.
    await new Promise((resolve) => setTimeout(resolve, 1000))
    await run('released', 'xssl root rotate --name Renamed')
    expect(await said('xssl renew web.id.json')).toContain('lacks the current root')
    await run('released', 'xssl root retire --force')
    await service.stop()

    await serve('today')
    expect(await run('today', 'xssl status --json')).toContain('xssl root announce')
    await run('today', 'xssl root announce')
    await run('today', 'xssl renew web.id.json')
    expect(space.read('web.trust.json')).toBe(space.read('xssl-ca/root.cert.json'))
    await run('released', 'xssl verify web.cert.json --trust web.trust.json')
  })
})
