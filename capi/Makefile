# make          builds libslalom.a and the shared library in $(LIB)
# make test     runs the C, C++ and Fortran programs, and checks the header
# make header   makes include/slalom.h again from src/
# make install  copies the libraries, the header and the Fortran module to $(PREFIX)

CARGO ?= cargo
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),../target))
LIB := $(TARGET)/release
OUT := $(TARGET)/capi
PREFIX ?= /usr/local
ifeq ($(origin FC),default)
FC := gfortran
endif

SHARED_NAME := libslalom.$(if $(filter Darwin,$(shell uname)),dylib,so)
SHARED := -L$(LIB) -Wl,-rpath,$(LIB) -lslalom -lm
STATIC := $(LIB)/libslalom.a -lpthread -ldl -lm
WARNINGS := -g -O1 -Wall -Wextra -pedantic -Werror
C := $(CC) -std=c11 $(WARNINGS) -Iinclude
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
CBINDGEN_VERSION := 0.29.4
CBINDGEN ?= $(TARGET)/cbindgen-$(CBINDGEN_VERSION)/bin/cbindgen

.PHONY: library test header check-header check-module install

# Naming the root package too lets this share all that `cargo build --release` compiled.
library: | $(OUT)
	$(CARGO) build --release --lib -p slalom -p slalom-capi

test: library check-header check-module
	$(C) $(SANITIZE) examples/tour.c $(STATIC) -o $(OUT)/tour && $(OUT)/tour
	$(C) $(SANITIZE) tests/contract.c $(STATIC) -o $(OUT)/contract && $(OUT)/contract
	$(CXX) -std=c++11 $(WARNINGS) -Iinclude tests/linkage.cpp $(SHARED) -o $(OUT)/linkage && $(OUT)/linkage
	$(FC) -std=f2018 $(WARNINGS) -fcheck=bounds -J$(OUT) include/slalom.f90 examples/tour.f90 \
		$(SHARED) -o $(OUT)/tour-fortran && $(OUT)/tour-fortran

header: $(CBINDGEN)
	$(CBINDGEN) --quiet --config cbindgen.toml --output include/slalom.h src/lib.rs

check-header: $(CBINDGEN)
	$(CBINDGEN) --quiet --config cbindgen.toml src/lib.rs | diff -u include/slalom.h - \
		|| { echo "slalom.h is out of date: run make header"; exit 1; }

# The module is written by hand. It must have the header's fields, in order, and its constants.
check-module: | $(OUT)
	$(FC) -fsyntax-only -fc-prototypes -J$(OUT) include/slalom.f90 > $(OUT)/from-fortran.h
	awk -f tests/names.awk include/slalom.h | sort > $(OUT)/names
	awk -f tests/names.awk $(OUT)/from-fortran.h include/slalom.f90 | sort | diff -u $(OUT)/names -

install: library
	mkdir -p $(DESTDIR)$(PREFIX)/lib $(DESTDIR)$(PREFIX)/include
	cp $(LIB)/libslalom.a $(LIB)/$(SHARED_NAME) $(DESTDIR)$(PREFIX)/lib
	cp include/slalom.h include/slalom.f90 $(DESTDIR)$(PREFIX)/include

$(CBINDGEN):
	CARGO_PROFILE_DEV_DEBUG=false $(CARGO) install --locked --debug cbindgen@$(CBINDGEN_VERSION) --root $(TARGET)/cbindgen-$(CBINDGEN_VERSION)

$(OUT):
	mkdir -p $@
