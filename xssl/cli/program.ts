import type { Command } from 'commander'
import { createProgram, examples } from '../terminal/run.ts'
import { addAuditCommands } from './audit/commands.ts'
import { addAuthorityCommands } from './authority/commands.ts'
import { addCertificateCommands } from './certificates/commands.ts'
import { addEnrolmentCommands } from './enrolment/commands.ts'
import { addOperatorCommands } from './operators/commands.ts'
import type { Transport } from './operators/transport.ts'
import { addProviderCommands } from './providers/commands.ts'
import { addRevocationCommands } from './revocation/commands.ts'
import { addTrustCommands } from './trust/commands.ts'

export function xsslProgram(transport: Transport): Command {
  const program = createProgram('xssl', 'A private certificate authority for XTTPS.').addHelpText(
    'after',
    examples(
      'xssl init --name "Acme" --url http://127.0.0.1:8700',
      'xssl issue api --dns localhost --ip 127.0.0.1',
      'xssl serve --port 8700',
      'xssl revoke api --reason key-compromise',
    ),
  )

  addAuthorityCommands(program.commandsGroup('The authority:'))
  addOperatorCommands(program)
  addAuditCommands(program)
  addCertificateCommands(program.commandsGroup('Certificates:'))
  addRevocationCommands(program.commandsGroup('Revocation:'))
  addEnrolmentCommands(program.commandsGroup('Keys that stay on their machine:'))
  addProviderCommands(program.commandsGroup('Single sign-on and workload identity:'))
  addTrustCommands(program.commandsGroup('Trust beyond one authority:'))
  return program.hook('preAction', (_, command) => void command.setOptionValue('transport', transport))
}
