package discovery

import (
	"bytes"
	"hash/crc32"
	"sync/atomic"

	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// parsedDocuments spares a login the parsing of its provider's keys. A slot
// counts only while the stored bytes are the same, so it is never stale.
type parsedDocuments [64]atomic.Pointer[parsedDocument]

type parsedDocument struct {
	stored  []byte
	support wire.Support
}

func (p *parsedDocuments) get(tx store.Tx, domain string) (wire.Support, error) {
	record, err := tx.Get(string(documents) + domain)
	if err != nil {
		return wire.Support{}, err
	}
	slot := &p[int(crc32.ChecksumIEEE([]byte(domain))&0xffff)%len(p)]
	if last := slot.Load(); last != nil && bytes.Equal(last.stored, record.Value) {
		return last.support, nil
	}
	var support wire.Support
	if err := support.UnmarshalJSON(record.Value); err != nil {
		return wire.Support{}, err
	}
	slot.Store(&parsedDocument{record.Value, support})
	return support, nil
}
