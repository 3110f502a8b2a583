import { consoleApp } from '../../console/app.ts'
import { newToken } from '../../dashboard/guard.ts'
import { serveOnLoopback } from '../../terminal/admin-port.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { runDaemon } from '../../terminal/daemon.ts'
import { print, printJson, styled } from '../../terminal/output.ts'

export function showConsole(options: AuthorityOptions & { port: number }): Promise<void> {
  return runDaemon((untilStopped) =>
    withAuthority(options, async (authority) => {
      const token = newToken()
      const server = await serveOnLoopback(consoleApp(authority, token), options.port)
      const stopped = untilStopped()
      const url = `${server.url}/#token=${token}`
      if (options.json) printJson({ url }, { compact: true })
      else print('The console is at ', styled('bold', url))
      await stopped
      server.close()
    }),
  )
}
