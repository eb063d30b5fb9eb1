package main

import (
	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/idp"
)

type ldapFlags struct{}

func addLDAPFlags(*cobra.Command, *ldapFlags) {}

func (ldapFlags) authenticator(serverEnv) (idp.Authenticator, error) { return nil, nil }
