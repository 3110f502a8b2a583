import { beforeAll, expect } from 'vitest'
import { freePort } from '../../support/services.ts'
import { workspace } from '../../support/workspaces.ts'
import { type Build, buildRelease, today } from './builds.ts'

export type Side = 'released' | 'today'
export const PAIRS: [Side, Side][] = [
  ['released', 'today'],
  ['today', 'released'],
]

/** Builds a release for a suite. The result makes a directory with one side's authority, and runs the programs of both. */
export function useRelease(commit: string) {
  const builds: Record<Side, Build> = { released: undefined, today }
  beforeAll(async () => {
    builds.released = await buildRelease(commit)
  }, 180_000)

  return async function stage(maker: Side) {
    const space = workspace()
    const node = (file: string, args: string[]) => space.spawn(process.execPath, [file, ...args], { input: '' })
    function start(side: Side, line: string) {
      const [name, ...args] = line.split(' ')
      return node(builds[side].command(name as 'xssl'), args)
    }
    async function run(side: Side, line: string) {
      const result = await start(side, line).done
      expect(result.code, `${side}: ${line}\n${result.stderr}`).toBe(0)
      return result.stdout
    }
    const url = `http://127.0.0.1:${await freePort()}`
    await run(maker, `xssl init --name Acme --url ${url}`)
    await run(maker, 'xssl issue api --ip 127.0.0.1')
    await run(maker, 'xssl issue alice --role admin')
    return {
      space,
      url,
      start,
      run,
      json: async (side: Side, line: string) => JSON.parse(await run(side, `${line} --json`)),
      /** Runs a command that must be refused, and gives what it said. */
      async refusal(side: Side, line: string) {
        const result = await start(side, line).done
        expect(result.code, `${side}: ${line}\n${result.stderr}`).toBe(1)
        return result.stderr
      },
      async serve(side: Side) {
        const service = start(side, 'xssl serve')
        await service.waitFor(/Serving .* on http/)
        return service
      },
      peer: (side: Side, name: Parameters<Build['peer']>[0]) => node(builds[side].peer(name), []),
      async server(side: Side, ...args: string[]) {
        const [, http, tcp] = await node(builds[side].peer('server'), args).waitFor(/listening on (\d+) and (\d+)/)
        return (scheme: string) => `${scheme}://127.0.0.1:${scheme === 'xttps' ? tcp : http}`
      },
      async converse(side: Side, ...origins: string[]) {
        const client = node(builds[side].peer('client'), ['alice.id.json', ...origins])
        await client.waitFor(/streaming/)
        await run(maker, 'xssl revoke alice')
        return JSON.parse((await client.done).stdout)
      },
    }
  }
}
