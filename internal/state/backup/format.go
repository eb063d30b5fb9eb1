// Package backup copies a store to a file, and back into a store of any kind.
//
// A backup is two lines of text, the records in the order of their keys, and a
// checksum. Numbers are big-endian.
//
//	spresso backup 1
//	{"role":"idp","format":1,"created":"2026-01-02T03:04:05Z"}
//
//	for each record   the key's length (2 bytes), the key, the expiry in milliseconds
//	                  since 1970 or zero (8), the value's length (4), the value
//	then              two zero bytes, and the SHA-256 of all that comes before it
//
// The first line has the version of this layout, and "format" is store.Format.
// Whose backup it is stands in the record meta/origin, if a server has written one.
package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/state/storerule"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

const (
	magic        = "spresso backup "
	version      = 1
	maxValueSize = 64 << 20
)

var roles = []string{"fwd", "idp", "registry", "rp", "site"}

var (
	errNotBackup = errors.New("it is not a file that spresso backup wrote")
	errDamaged   = errors.New("it is cut short or damaged; use another copy")
)

// Info describes a backup.
type Info struct {
	Role    string    `json:"role"`
	Format  int       `json:"format"`
	Created time.Time `json:"created"`
	Records int       `json:"-"`
	Origin  string    `json:"-"` // see StoredOrigin
}

// encode writes the records that scan yields.
func encode(w io.Writer, info Info, scan func(func(store.Record) error) error) error {
	header, err := json.Marshal(info)
	if err != nil {
		return err
	}
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10) // It keeps its first error.
	fmt.Fprintf(out, "%s%d\n%s\n", magic, version, header)
	err = scan(func(record store.Record) error {
		if len(record.Value) > maxValueSize {
			return fmt.Errorf("a record is over the limit of %d MiB", maxValueSize>>20)
		}
		_, err := out.Write(appendRecord(out.AvailableBuffer(), record))
		return err
	})
	if err != nil {
		return err
	}
	_, _ = out.Write([]byte{0, 0})
	if err := out.Flush(); err != nil {
		return err
	}
	_, err = w.Write(sum.Sum(nil))
	return err
}

//nolint:gosec // The store and encode bound the lengths.
func appendRecord(b []byte, record store.Record) []byte {
	var expires int64
	if !record.Expires.IsZero() {
		expires = record.Expires.UnixMilli()
	}
	b = append(binary.BigEndian.AppendUint16(b, uint16(len(record.Key))), record.Key...)
	b = binary.BigEndian.AppendUint64(b, uint64(expires))
	return append(binary.BigEndian.AppendUint32(b, uint32(len(record.Value))), record.Value...)
}

// decode passes each record to use. They count only if it returns no error.
func decode(r io.Reader, use func(store.Record) error) (Info, error) {
	d := decoder{in: bufio.NewReader(r), sum: sha256.New()}
	info, err := d.header()
	if err != nil {
		return info, err
	}
	previous := ""
	for {
		record := d.record()
		if d.err != nil {
			return info, d.err
		}
		if record.Key == "" {
			break
		}
		if record.Key <= previous {
			return info, errDamaged
		}
		previous = record.Key
		if record.Key == string(table.Meta)+originKey {
			if err := json.Unmarshal(record.Value, &info.Origin); err != nil {
				return info, errDamaged
			}
		}
		if err := use(record); err != nil {
			return info, err
		}
		info.Records++
	}
	want := d.sum.Sum(nil)
	got, err := io.ReadAll(io.LimitReader(d.in, sha256.Size+1))
	switch {
	case err != nil:
		return info, err
	case !bytes.Equal(got, want):
		return info, errDamaged
	case info.Format > store.Format:
		return info, storerule.CheckFormat(info.Format)
	case info.Format < 1 || !slices.Contains(roles, info.Role):
		return info, errNotBackup
	}
	return info, nil
}

// A decoder hashes what it reads, and reads nothing after its first error.
type decoder struct {
	in  *bufio.Reader
	sum hash.Hash
	err error
}

func (d *decoder) header() (info Info, err error) {
	number, isBackup := strings.CutPrefix(d.line(), magic)
	written, _ := strconv.Atoi(strings.TrimSuffix(number, "\n"))
	switch {
	case d.err != nil && !errors.Is(d.err, errDamaged):
		return info, d.err
	case !isBackup:
		return info, errNotBackup
	case written > version:
		return info, fmt.Errorf("it is a backup of version %d, and this program reads up to version %d; use a newer release of spresso", written, version)
	case written != version:
		return info, errDamaged
	}
	if err := json.Unmarshal([]byte(d.line()), &info); err != nil {
		d.fail(errDamaged)
	}
	return info, d.err
}

func (d *decoder) line() string {
	line, err := d.in.ReadSlice('\n')
	d.sum.Write(line)
	d.fail(err)
	return string(line)
}

// record returns one with no key at the end.
func (d *decoder) record() (record store.Record) {
	record.Key = string(d.bytes(d.number(2), store.MaxKeySize))
	if record.Key == "" {
		return record
	}
	if expires := d.number(8); expires != 0 {
		record.Expires = time.UnixMilli(expires)
	}
	record.Value = d.bytes(d.number(4), maxValueSize)
	return record
}

func (d *decoder) number(size int64) (n int64) {
	for _, b := range d.bytes(size, size) {
		n = n<<8 | int64(b)
	}
	if n < 0 {
		d.fail(errDamaged)
	}
	return n
}

func (d *decoder) bytes(size, limit int64) []byte {
	if size > limit {
		d.fail(errDamaged)
	}
	if d.err != nil {
		return nil
	}
	data := make([]byte, size)
	_, err := io.ReadFull(d.in, data)
	d.sum.Write(data)
	d.fail(err)
	return data
}

func (d *decoder) fail(err error) {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, bufio.ErrBufferFull) {
		err = errDamaged
	}
	if d.err == nil {
		d.err = err
	}
}
