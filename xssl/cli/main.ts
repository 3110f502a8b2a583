#!/usr/bin/env node
import { addAuthorityCommands } from './commands/authority.ts'
import { addCertificateCommands } from './commands/certificates.ts'
import { addEnrolmentCommands } from './commands/enrolment.ts'
import { addRevocationCommands } from './commands/revocation.ts'
import { addTrustCommands } from './commands/trust.ts'
import { createProgram, examples, runProgram } from './kit/run.ts'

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
addCertificateCommands(program.commandsGroup('Certificates:'))
addRevocationCommands(program.commandsGroup('Revocation:'))
addEnrolmentCommands(program.commandsGroup('Keys that stay on their machine:'))
addTrustCommands(program.commandsGroup('Trust beyond one authority:'))

void runProgram(program)
