package aidl

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

// Options says how to load files.
type Options struct {
	// Include lists the directories where type a.b.C is looked for as
	// a/b/C.aidl. After them come the trees that the named files are in.
	Include []string
	// Unstructured lists full names that need no file: they are taken to be
	// parcelables without a body.
	Unstructured []string
	// Preprocessed lists files such as the SDK's framework.aidl. Their types are
	// known without an import, as those of the SDK are.
	Preprocessed []string
	// Nullable takes every field, result and in argument that can be null to be
	// @nullable, as Java does.
	Nullable bool
	// Version and Hash, if set, apply to the named files but not their imports.
	Version int32
	Hash    string

	firstWins bool // a type that is declared again is no error
}

// Set is a group of files with everything that they import. It does not change
// after loading, so any number of goroutines may use it.
type Set struct {
	Files []*File

	decls      map[string]*Decl
	interfaces map[string]*Decl
}

// Interface returns the interface that has a descriptor, or nil.
func (s *Set) Interface(descriptor string) *Decl { return s.interfaces[descriptor] }

// Lookup returns the type that has a full name, or nil.
func (s *Set) Lookup(name string) *Decl { return s.decls[name] }

// Decls returns every declaration, nested ones included.
func (s *Set) Decls() []*Decl {
	var decls []*Decl
	for _, file := range s.Files {
		for _, d := range file.Decls {
			d.Walk(func(d *Decl) { decls = append(decls, d) })
		}
	}
	return decls
}

// Load reads and checks files and all that they import. A directory stands for
// the .aidl files below it. The error is of type [Errors], and holds every
// mistake. The set is returned even so: what is wrong in it has kind Invalid.
func Load(options Options, paths ...string) (*Set, error) {
	c := newChecker(options)
	for _, dir := range options.Include {
		if _, err := os.ReadDir(dir); err != nil {
			c.fileError(dir, err)
		}
	}
	for _, path := range options.Preprocessed {
		c.loadPreprocessed(path)
	}
	for _, path := range paths {
		for _, path := range c.expand(path) {
			if file := c.load(path); file != nil {
				c.addInput(file)
			}
		}
	}
	c.check()
	return c.Set, c.errors.Err()
}

// LoadTrees loads every .aidl file below dirs, to look up interfaces in. Of two
// declarations of a name, the first counts. The set is usable despite errors,
// since one broken file should not hide the rest: only interfaces whose own
// file does not parse are missing.
func LoadTrees(dirs ...string) (*Set, error) {
	return Load(Options{firstWins: true}, dirs...)
}

// LoadFS is like [LoadTrees] for the files of fsys, which must hold all that
// they import.
func LoadFS(fsys fs.FS) (*Set, error) {
	c := newChecker(Options{firstWins: true})
	err := fs.WalkDir(fsys, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || filepath.Ext(path) != ".aidl" {
			return err
		}
		content, err := fs.ReadFile(fsys, path)
		if err != nil {
			return err
		}
		text, err := textfile.Decode(content)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		c.add(path, text)
		return nil
	})
	c.check()
	return c.Set, cmp.Or(err, c.errors.Err())
}

func newChecker(options Options) *checker {
	return &checker{
		Set:        &Set{decls: map[string]*Decl{}, interfaces: map[string]*Decl{}},
		options:    options,
		roots:      slices.Clone(options.Include),
		loaded:     map[string]*File{},
		searched:   map[string]bool{},
		repeated:   map[string]bool{},
		listed:     newListing(),
		sizes:      map[*Decl]int{},
		usesParams: map[*Decl]bool{},
	}
}

func (c *checker) fileError(path string, err error) {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	c.errorf(Pos{File: path}, "%v", err)
}

// frozenDir is where Android's build keeps old revisions of interfaces, as
// aidl_api/MODULE/VERSION/.
const frozenDir = "aidl_api"

// expand returns the .aidl files below a directory, or else path itself.
func (c *checker) expand(path string) []string {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return []string{path}
	}
	var files []string
	root := path + string(filepath.Separator) // which follows a symbolic link
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			c.fileError(path, err)
		case path == root:
		case entry.IsDir() && (entry.Name() == frozenDir || entry.Name()[0] == '.'):
			return fs.SkipDir
		case !entry.IsDir() && entry.Name()[0] != '.' && filepath.Ext(path) == ".aidl":
			files = append(files, path)
		}
		return nil
	})
	if len(files) == 0 {
		c.errorf(Pos{File: path}, "the directory holds no .aidl file")
	}
	return files
}

// load parses a file, unless it has done so under any name, and makes its types known.
func (c *checker) load(path string) *File {
	identity, _ := filepath.Abs(path)
	if resolved, err := filepath.EvalSymlinks(identity); err == nil {
		identity = resolved
	}
	if file, seen := c.loaded[identity]; seen {
		return file
	}
	c.loaded[identity] = nil
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		c.fileError(path, err)
		return nil
	}
	file := c.add(path, text)
	c.loaded[identity] = file
	c.readRevision(file)
	return file
}

func (c *checker) add(path string, text textfile.Text) *File {
	file, errs := parse(path, text)
	c.errors = append(c.errors, errs...)
	c.Files = append(c.Files, file)
	file.Decls = slices.DeleteFunc(file.Decls, func(d *Decl) bool { return !c.register(d) })
	return file
}

// register makes an outermost declaration known, and reports false if an earlier
// one stands. Apps copy files from one another, and declare a type without its
// body wherever they use it, so only two bodies that differ are a mistake.
func (c *checker) register(d *Decl) bool {
	first := c.decls[d.FullName()]
	c.repeated[d.FullName()] = first != nil
	switch {
	case first == nil:
	case !first.HasBody() && d.HasBody():
		delete(c.decls, d.FullName())
	case d.HasBody() && d.tokens != first.tokens && !c.options.firstWins:
		c.errorf(d.Pos, "%s is already declared at %s", d.FullName(), first.Pos)
		return false
	default:
		return false
	}
	d.Walk(func(d *Decl) {
		index(d)
		c.decls[d.FullName()] = cmp.Or(c.decls[d.FullName()], d)
	})
	return true
}

func (c *checker) addInput(file *File) {
	file.Version, file.Hash = cmp.Or(c.options.Version, file.Version), cmp.Or(c.options.Hash, file.Hash)
	if root := treeRoot(file); !slices.Contains(c.roots, root) {
		c.roots = append(c.roots, root)
	}
}

// treeRoot returns the directory that a file's package is spelt out from, or
// else the file's own.
func treeRoot(file *File) string {
	dir := filepath.Dir(file.Path)
	absolute, _ := filepath.Abs(dir)
	if file.Package == "" || !strings.HasSuffix(absolute, "/"+strings.ReplaceAll(file.Package, ".", "/")) {
		return dir
	}
	return filepath.Join(dir, strings.Repeat("../", 1+strings.Count(file.Package, ".")))
}

// readRevision gives a frozen file the version and hash of its directory.
func (c *checker) readRevision(file *File) {
	root, _ := filepath.Abs(treeRoot(file))
	version, err := strconv.ParseInt(filepath.Base(root), 10, 32)
	if err != nil || filepath.Base(filepath.Join(root, "..", "..")) != frozenDir {
		return
	}
	file.Version = int32(version)
	path := filepath.Join(root, ".hash")
	text, err := textfile.Read(path, maxFileSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		c.fileError(path, err)
	}
	if hashes := strings.Fields(text.Content); len(hashes) > 0 {
		file.Hash = hashes[len(hashes)-1]
	}
}
