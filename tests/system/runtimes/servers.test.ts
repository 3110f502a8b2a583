import { beforeAll, describe } from 'vitest'
import { installed, runtime } from './project.ts'
import { autoSuite, driveAt, smokeSuite, useStage } from './smoke.ts'

describe.for([
  { title: `Node ${process.versions.node} with Hono 4`, hono: 4, file: 'node.mjs', needs: undefined },
  { title: 'Node 24 with Hono 5', hono: 5, file: 'node.mjs', needs: 'node' },
  { title: 'Node 26 with Hono 5', hono: 5, file: 'node.mjs', needs: 'node26' },
  { title: 'Bun', hono: 4, file: 'bun.mjs', needs: 'bun' },
] as const)('$title', ({ hono, file, needs }) => {
  describe.skipIf(needs && !installed(needs))('runs', () => {
    const stage = useStage({ hono })
    let port: number
    beforeAll(async () => {
      const child = await stage.project.start(needs ? runtime(needs) : process.execPath, file, stage.world.config)
      port = child.port
      return () => child.stop()
    })

    describe.for(['http', 'ws'] as const)('a server over %s', (scheme) => {
      smokeSuite({ scheme, world: () => stage.world, port: () => port })
    })
    describe.for(['http', 'ws', 'xttps'] as const)('a client over %s', (scheme) => {
      smokeSuite({ scheme, world: () => stage.world, drive: (input) => driveAt(port)(input) })
    })
    autoSuite({ world: () => stage.world, drive: (input) => driveAt(port)(input) })

    describe('a server with attach', () => {
      let attached: number
      beforeAll(async () => {
        const child = await stage.project.start(
          needs ? runtime(needs) : process.execPath,
          'attached.mjs',
          stage.world.config,
        )
        attached = child.port
        return () => child.stop()
      })
      smokeSuite({ scheme: 'ws', world: () => stage.world, port: () => attached })
    })
  })
})
