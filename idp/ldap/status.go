package ldap

import (
	"strconv"
	"strings"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
)

// LDAP has no one way to say that an account is shut. A server passes over the names that it doesn't know.
const (
	adControl    = "userAccountControl"
	adComputed   = "msDS-User-Account-Control-Computed"
	adExpires    = "accountExpires"       // in 100 ns since 1601; 0 is never
	nsLock       = "nsAccountLock"        // 389 Directory Server and FreeIPA
	policyLocked = "pwdAccountLockedTime" // OpenLDAP's ppolicy
	shadowExpire = "shadowExpire"         // in days since 1970

	adDisabledFlag = 0x2
	adLockoutFlag  = 0x10
	lockedForGood  = "000001010000Z"
	from1601To1970 = 11_644_473_600 // seconds
)

var statusAttributes = []string{adControl, adComputed, adExpires, nsLock, policyLocked, shadowExpire}

// disabled reports whether the account has been shut or has expired.
func disabled(entry *goldap.Entry) bool {
	now, ticks, days := time.Now().Unix(), number(entry, adExpires), number(entry, shadowExpire)
	return number(entry, adControl)&adDisabledFlag != 0 ||
		strings.EqualFold(entry.GetEqualFoldAttributeValue(nsLock), "true") ||
		entry.GetEqualFoldAttributeValue(policyLocked) == lockedForGood ||
		ticks > 0 && ticks/1e7-from1601To1970 <= now ||
		days > 0 && days <= now/(24*60*60)
}

// lockedOut reports a lock after wrong passwords. OpenLDAP keeps the mark until
// the next good bind, so where there is a password, the bind decides instead.
func lockedOut(entry *goldap.Entry) bool {
	return number(entry, adComputed)&adLockoutFlag != 0 || entry.GetEqualFoldAttributeValue(policyLocked) != ""
}

func number(entry *goldap.Entry, attribute string) int64 {
	n, _ := strconv.ParseInt(entry.GetEqualFoldAttributeValue(attribute), 10, 64) // An absent one is 0.
	return n
}
