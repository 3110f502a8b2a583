#!/usr/bin/env node
import { xsslProgram } from '../xssl/cli/program.ts'
import { runProgram } from '../xssl/terminal/run.ts'

void runProgram(xsslProgram())
